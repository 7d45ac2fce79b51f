"""A newsvendor in SMPS files, written in several ways."""

CORE = """NAME shop
ROWS
 N cost
 L room
 L <stock>
 L demand
COLUMNS
 <order> cost 2 room 1
 <order> <stock> -1
 sold cost -5 <stock> 1
 sold demand 1
RHS
 b room 100 demand 10
BOUNDS
 UP bnd sold 50
ENDATA
"""
TIME = "TIME shop\nPERIODS\n <order> room one\n sold <stock> two\nENDATA\n"
EXPLICIT = "TIME\nPERIODS EXPLICIT\n one\n two\nROWS\n room one\nCOLUMNS\n sold two\n <order> one\nENDATA\n"
INDEP = (
    "STOCH\nINDEP DISCRETE\n RHS demand 10 two .5\n RHS demand 20 two .5\n"
    " sold cost -5 .8\n sold cost -10 .2\nENDATA\n"
)
SAME = [  # as INDEP
    "STOCH\nBLOCKS DISCRETE\n BL d two .5\n b demand 10\n BL d two .5\n b demand 20\n"
    " BL p two .8\n sold cost -5 <stock> 1\n BL p two .2\n sold cost -10\nENDATA",
    "NAME x\nSCENARIOS\n SC a 'ROOT' .4 two\n SC b ROOT .4 two\n rhs demand 20\n SC c b .1 two\n sold cost -10\n"
    " SC d c .1 two\n rhs demand 10\nENDATA",
    "STOCH\nINDEP DISCRETE ADD\n b demand 0 .5\n b demand 10 .5\n"
    "INDEP DISCRETE MULTIPLY\n sold cost 1 .8\n sold cost 2 .2\nENDATA",
    INDEP.replace("RHS demand", "UP bnd sold").replace("ENDATA", " sold demand 0.1 1\nENDATA"),
]


def written(folder, time=TIME, random=INDEP):
    for suffix, text in (("cor", CORE), ("tim", time), ("sto", random)):
        (folder / f"shop.{suffix}").write_bytes(text if isinstance(text, bytes) else text.encode())
    return str(folder / "shop.sto")
