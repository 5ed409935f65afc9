"""Engine replacement (Rust 1987). Give the path of a panel, or a simulated fleet is used."""

import sys

from bayesdyn.studies import bus

model = bus.Model(sys.argv[1] if len(sys.argv) > 1 else bus.simulate(units=100))
print(model.estimate())

fit = model.fit()
print(fit.summary())
fit.save("out/bus.nc")

dearer_upkeep = bus.Policy("dearer_upkeep", maintenance_cost_scale=1.5)
effects = fit.counterfactual(["half_replacement_cost", dearer_upkeep])
print(effects.summary())
fit.demand_curve().savefig("out/bus_demand.png")
fit.report("out/bus.html", effects)
