"""What did firms expect allowances to cost, and what did their mistakes cost them?"""

from pathlib import Path

from bayesdyn.studies import allowances

data = Path(__file__).parents[1] / "data" / "allowances"  # Simulated. Put your own files here.
out = Path("out/allowances")

model = allowances.Model(
    data / "panel.csv",
    data / "prices.csv",
    firms=data / "firms.csv",
    options=data / "options.csv",
    covariates=["large"],
)
fit = model.fit()
fit.save(out / "fit.nc")
print(fit.summary())
print(fit.belief_gap().loc["all", ["price", "believed", "rational", "gap_lower", "gap_upper"]])
print(fit.forgone_payoffs())

tighter = allowances.Policy(name="tighter_cap", allocation_scale=0.8)
effects = fit.counterfactual(["full_information", "inform_small_firms", "emission_tax", tighter])
print(effects.summary())
fit.plot_beliefs().savefig(out / "beliefs.png")
fit.report(out / "report.html", effects)
