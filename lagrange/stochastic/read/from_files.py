"""A stochastic program in SMPS files."""

from lagrange.errors import ModelError, note
from lagrange.files import FilePath
from lagrange.mip.read.lp import looks_like_lp, read_lp
from lagrange.mip.read.mps import read_mps
from lagrange.mip.read.text_files import read_text, suffix_of
from lagrange.mip.translation import ByName, Translation
from lagrange.stochastic.programs import Multistage, StochasticProgram, TwoStage
from lagrange.stochastic.read.smps import read_elements
from lagrange.stochastic.read.smps_files import smps_files
from lagrange.stochastic.read.smps_source import SmpsProgram, SmpsSource
from lagrange.stochastic.read.smps_stages import read_stages

SCALED = "scaled"
AS_WRITTEN = "as-written"


def read_program(path: FilePath, probabilities: str | None = None) -> StochasticProgram:
    """`probabilities` says what is done with those that do not quite sum to 1."""
    if probabilities not in (None, SCALED, AS_WRITTEN):
        raise ModelError(f"probabilities must be {SCALED} or {AS_WRITTEN}, not {probabilities!r}")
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
    if core.quadratic is not None:
        raise ModelError(
            f"{core_path}: a stochastic program must be linear, and this has a quadratic objective"
        )
    stages = read_stages(read_text(time_path), time_path, core)
    elements = read_elements(read_text(random_path), random_path, core, stages)
    has_two_stages = len(stages.periods) == 2
    are_scaled = has_two_stages if probabilities is None else probabilities == SCALED
    source = SmpsSource(SmpsProgram(core, stages, elements, random_path), are_scaled)
    first_stage = ByName([source.names.column(column) for column in range(source.size)])
    translation = Translation(source.names, core.maximize, False, by_column=first_stage)
    return (TwoStage if has_two_stages else Multistage)(source, translation)
