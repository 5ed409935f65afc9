"""EPA's files as the study's tables. A state stands in for a firm, since owners are often blank."""

import numpy as np
import pandas as pd


def prices(path):
    """Spot prices at the yearly auctions of 1995 to 2003, in current dollars."""
    auctions = pd.read_csv(path).rename(columns={"spot": "price"})
    return auctions.loc[auctions.year.between(1995, 2003), ["year", "price"]]


def heat(path):
    """Phase 1 is the Table 1 units seen in all nine years. Phase 2 is all units, from 1997."""
    units = pd.read_csv(path, dtype={"unit_id": str}).dropna(subset=["heat_input_mmbtu", "state"])
    units = units.assign(firm=units.state, heat_input=units.heat_input_mmbtu / 1e6)
    unit = units.groupby(["plant_id", "unit_id"])
    listed = unit.so2_phase.transform(lambda phase: phase.eq("Table 1").any())
    first = units[listed & (unit.year.transform("size") == 9)]
    second = units[(units.year >= 1997) & units.firm.isin(first.firm)]
    both = pd.concat([first.assign(phase=1), second.assign(phase=2)])
    return both.groupby(["firm", "phase", "year"], as_index=False).heat_input.sum()


def panel(heat):
    """The real heat, with stylised allocations and no recorded choice but a placeholder."""
    rows = heat[(heat.phase == 2) == (heat.year >= 2000)].drop(columns="phase")
    mean = rows.groupby([rows.firm, rows.year >= 2000]).heat_input.transform("mean")
    allocation = mean * np.where(rows.year >= 2000, 450, 1550)
    return rows.assign(allocation=allocation, stock=0.0, sulfur=2.5, net_purchase=np.nan)
