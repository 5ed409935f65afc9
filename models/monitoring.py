"""Inspections and water pollution. Give the path of a panel, or a simulated one is used."""

import sys

from bayesdyn.studies import monitoring

model = monitoring.Model(sys.argv[1] if len(sys.argv) > 1 else monitoring.simulate())
print(*model.notes, sep="\n")

fit = model.fit()
print(fit.summary().to_string())
print(fit.specification_tests().to_string())
print(model.under_reporting().to_string())
fit.save("out/monitoring.nc")

both = monitoring.Policy("visit_and_fine", inspection_odds={"imm": 1.5}, fine_probability=0.1)
effects = fit.counterfactual(["more_city_inspections", "fine_violators", both])
print(effects.summary().to_string())
fit.report("out/monitoring.html", effects)
