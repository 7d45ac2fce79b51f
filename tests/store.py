"""A program of three stages in SMPS files, written in several ways: buy now, later, or at the last moment."""

CORE = """NAME store
ROWS
 N cost
 L room
 G first
 G second
COLUMNS
 a cost 4 room 1
 a first 1 second 1
 b cost 5 first 1
 b second 1
 c cost 12 second 1
RHS
 rhs room 3 first 2
 rhs second 6
ENDATA
"""
TIME = "TIME\nPERIODS\n a room one\n b first two\n c second three\nENDATA\n"
EXPLICIT = (
    "TIME\nPERIODS EXPLICIT\n one\n two\n three\nROWS\n room one\n first two\n second three\n"
    "COLUMNS\n c three\n a one\n b two\nENDATA\n"
)
INDEP = "STOCH\nINDEP\n b cost 2 two .5\n b cost 10 two .5\n rhs second 6 three .5\n rhs second 8 three .5\nENDATA\n"
SAME = [
    INDEP.replace(" two", "").replace(" three", ""),
    "STOCH\nBLOCKS\n BL p two .5\n b cost 2\n BL p two .5\n b cost 10\n"
    " BL d three .5\n rhs second 6\n BL d three .5\n rhs second 8\nENDATA\n",
    "NAME\nSCENARIOS\n SC s1 ROOT .25 one\n b cost 2\n SC s2 s1 .25 three\n rhs second 8\n"
    " SC s3 s1 .25 two\n b cost 10\n SC s4 s3 .25 three\n rhs second 8\nENDATA\n",
]
OPTIMUM = 3 * 4 + (5 * 2 + 3 * 10 + 12) / 2


def written(folder, time=TIME, random=INDEP, core=CORE):
    for suffix, text in (("cor", core), ("tim", time), ("sto", random)):
        (folder / f"store.{suffix}").write_text(text)
    return str(folder / "store.cor")
