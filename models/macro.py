"""Regulation and toxic releases (Smirnyagin, Tsyvinski and Wu 2023).

Give a folder that holds the four tables as CSV files, or a simulated economy is used.
"""

import sys
from pathlib import Path

from bayesdyn.studies import macro

if len(sys.argv) > 1:
    tables = {path.stem: path for path in Path(sys.argv[1]).glob("*.csv")}
else:
    tables = macro.simulate(sectors=5)

fit = macro.Model(**tables).fit()
print(fit.summary())
fit.save("out/macro.nc")

stricter = macro.Policy("stricter", index_change={"all": 0.25})
effects = fit.counterfactual(["partial_equilibrium", stricter])
print(effects.summary())
print(fit.cross_elasticities())
effects.plot(paths=True).savefig("out/macro_paths.png")
