"""The rule for t, the proximal parameter: a larger t trusts the model further from the centre."""

from dataclasses import dataclass
import os
from bundle.master import Aggregate
P=lambda n,d: float(os.environ.get(n,d))
SERIOUS = P("SER",0.0001)  # share of the predicted decrease that moves the centre
GOOD = P("GOOD",0.7)  # share from which the model has earned a longer step
MOST_CHANGE = 10.0
PATIENCE = P("PAT",2)
FAR=P("FAR",1)
SHR=P("SHR",0.3)
UP=P("UP",2)
NUP=P("NUP",1.0)
FUP=P("FUP",1.1)
FDN=P("FDN",0.98)
FPAT=P("FPAT",20)
FB=P("FB",1)
RUN=P("RUN",4)


@dataclass
class StepRule:
    t: float = 0.0
    run: int = 0  # serious steps in a row if positive, null steps if negative, since t last changed

    def after_serious(self, achieved: float, aggregate: Aggregate, folding: bool) -> None:
        t = aggregate.t
        if achieved >= GOOD and self.run>=0:
            t *= min(MOST_CHANGE, max(UP,0.5 / max(1 - achieved, 1e-9)))
        elif folding:
            t *= FUP
        elif self.run >= RUN:
            t *= UP
        else: t*=NUP
        self.t, self.run = t, max(self.run, 0) + 1

    def after_null(self, achieved: float, error: float, aggregate: Aggregate, folding: bool, moved: bool) -> None:
        self.run = min(self.run, 0) - 1
        if not moved and error > FAR * aggregate.decrease or not moved and achieved<-0.5:
            self.t = aggregate.t * max(1 / MOST_CHANGE, 0.5 / (1 - achieved))
        elif folding:
            if aggregate.error > FB*aggregate.t*aggregate.square:
                self.t = aggregate.t * FDN
        elif -self.run >= PATIENCE and error > FAR * aggregate.decrease:
            self.t, self.run = aggregate.t * max(SHR, 0.5 / (1 - achieved)), -1
