"""A two-stage program in SMPS files."""

from lagrange.errors import ModelError, note
from lagrange.files import FilePath
from lagrange.mip.read.lp import looks_like_lp, read_lp
from lagrange.mip.read.mps import read_mps
from lagrange.mip.read.text_files import read_text, suffix_of
from lagrange.mip.translation import ByName, Translation
from lagrange.stochastic.read import smps
from lagrange.stochastic.read.smps_files import smps_files
from lagrange.stochastic.read.smps_stages import read_stages
from lagrange.stochastic.two_stage import TwoStage


def read_program(path: FilePath) -> TwoStage:
    files = core_path, time_path, random_path = smps_files(path)
    if len({file.name.partition(".")[0] for file in files}) > 1 and suffix_of(path) != ".smps":
        note(f"{path}: the program is read from {', '.join(file.name for file in files)}")
    text = read_text(core_path)
    core = (read_lp if looks_like_lp(text) else read_mps)(text, core_path)
    if core.has_special_forms:
        raise ModelError(
            f"{core_path}: a stochastic program cannot have special ordered sets, indicator constraints or "
            "semi-continuous variables; state them with binaries"
        )
    stages = read_stages(read_text(time_path), time_path, core)
    program = smps.program(core, stages, read_text(random_path), random_path)
    columns = [program.names.column(column) for column in range(program.size)]
    return TwoStage(program, Translation(program.names, core.maximize, False, by_column=ByName(columns)))
