"""What escalating fines achieve (Blundell, Gowrisankaran and Langer 2019).

Give the path of a plant-quarter panel, or a small simulated one is used.
"""

import sys

from bayesdyn.studies import enforcement

if len(sys.argv) > 1:
    model = enforcement.Model(sys.argv[1])
else:
    panel = enforcement.simulate(units=15_000, regions=[1, 4], gravities=[5])
    model = enforcement.Model(panel)
    model.caveats.append("The data are simulated.")
print(model.estimate())

fit = model.fit()
print(fit.summary())
fit.save("out/enforcement.nc")

closer_watch = enforcement.Policy("closer_watch", inspection_scale={"violator": 2, "hpv": 2})
effects = fit.counterfactual(["flat_fines_same_total", "double_hpv_fines", closer_watch])
print(effects.summary())
effects.summary(by="sector").to_csv("out/enforcement_by_sector.csv")
fit.report("out/enforcement.html", effects, draws=100)
