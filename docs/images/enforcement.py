"""Draws enforcement.png from the effects of `bayesdyn demo`: give it the path of effects.csv."""

import sys
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

INK, GREY, ORANGE, BLUE = "#1c2430", "#5d6775", "#d55e00", "#0072b2"
POLICIES = {
    "baseline": ("Escalating fines (baseline)", INK),
    "flat_fines_same_total": ("Flat fines, same total", ORANGE),
    "flat_fines_same_pollution": ("Flat fines, same pollution", ORANGE),
    "double_hpv_fines": ("Double fines for HPVs", BLUE),
    "tenth_pigouvian_fines": ("Fines of a tenth of damages", BLUE),
    "pigouvian_fines": ("Fines equal to damages", BLUE),
}
PANELS = {
    "hpv_share": ("Plants that are high priority violators (HPVs)", "{:.2%}", "{:.1%}", 1e-3),
    "mean_fine": ("Mean fine per plant and quarter", "${:,.0f}", "${:,.0f}", 100),
}

effects = pd.read_csv(sys.argv[1], index_col=["outcome", "policy"]).sort_index()
figure = Figure(figsize=(9.5, 4), layout="constrained")
figure.get_layout_engine().set(w_pad=0.12, h_pad=0.08)
for axes, (outcome, panel) in zip(figure.subplots(1, 2, sharey=True), PANELS.items(), strict=True):
    title, label, tick, least = panel
    bands = effects.loc[outcome, ["mean", "lower", "upper"]]
    for row, (policy, (_, colour)) in enumerate(POLICIES.items()):
        mean, lower, upper = bands.loc[policy]
        axes.barh(row, upper - lower, 0.5, lower, color=colour, alpha=0.3)
        axes.plot(mean, row, "o", color=colour, markersize=4)
        end, side = (lower / 1.1, "right") if upper > 400 * least else (upper * 1.1, "left")
        box = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}
        axes.text(end, row, label.format(mean), ha=side, va="center", size=9, c=colour, bbox=box)
    axes.axvline(bands.loc["baseline", "mean"], color=GREY, linewidth=0.7, linestyle=":", zorder=0)
    axes.set(xscale="log", xlim=(least, 1000 * least), ylim=(len(POLICIES) - 0.5, -0.5))
    ticks = [least * 10**n for n in range(4)]
    axes.set_xticks(ticks, [tick.format(x).replace(".0%", "%") for x in ticks])
    axes.set_yticks(range(len(POLICIES)), [name for name, _ in POLICIES.values()])
    axes.set_title(title, loc="left", size=10.5, color=INK)
    axes.tick_params(which="both", left=False)
    axes.spines[["top", "right", "left"]].set_visible(False)
figure.suptitle("What do escalating fines achieve in the long run?", weight="bold", color=INK)
caption = "Simulated data, 40,000 plants. Posterior means and 90% bands, on log scales."
figure.supxlabel(caption, size=9.5, color=GREY)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=150)
