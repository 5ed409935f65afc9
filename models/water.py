"""Which water systems are at risk, and which subsidy keeps them out of violation?"""

from pathlib import Path

from bayesdyn.studies import water

panel = Path(__file__).parents[1] / "data" / "water" / "panel.csv"  # Simulated. Put yours here.
out = Path("out/water")

fit = water.Model(panel).fit()
fit.save(out / "fit.nc")
print(fit.summary())
print(fit.forecast().nlargest(10, "violation_probability"))
fit.quality().to_csv(out / "quality.csv")

matching = water.Policy("matching", proactive_increase=10, increase_subsidy=0.9)
effects = fit.counterfactual(["promote_proactive", "promote_reactive", "combined", matching])
print(effects.summary())
effects.plot(paths=True).savefig(out / "paths.png")
fit.report(out / "report.html", effects)
