"""Drive a pandapower simulation through gridshift.Controller: python examples/pandapower_loop.py

pandapower plays the plant. Each hour it gives measurements, takes set-points, and runs a power
flow. The plant has what the controller's model lacks: noisy loads, a battery that leaks, and a
line that trips in the evening.
"""

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd

import gridshift

BUS, MAX_MWH, EFFICIENCY, LEAK = 6, 120.0, 0.95, 0.005
TRIPPED_LINE, TRIP_HOURS = 4, (17, 18, 19)


def simulate(hours: int = 72, actors: int | str = "auto") -> pd.DataFrame:
    """Return a row for each hour."""
    net = pandapower.networks.case9()
    battery = {
        "name": "battery",
        "bus": str(BUS),
        "max_mwh": MAX_MWH,
        "power_mw": 30,
        "charge_efficiency": EFFICIENCY,
        "discharge_efficiency": EFFICIENCY,
    }
    scenario = gridshift.load({"network": {"source": net}, "storage": [battery]})
    plant_battery = pp.create_storage(net, BUS, p_mw=0, max_e_mwh=MAX_MWH)
    usual, level, noise = net.load.p_mw.copy(), MAX_MWH / 2, np.random.default_rng(0)

    rows = []
    with gridshift.Controller(scenario, policy="learned", actors=actors) as controller:
        for hour in range(hours):
            shape = 1 - 0.35 * np.cos(2 * np.pi * (hour - 5) / 24)
            net.load["p_mw"] = usual * shape * noise.normal(1, 0.02, len(usual))
            net.line.loc[TRIPPED_LINE, "in_service"] = hour % 24 not in TRIP_HOURS

            action = controller.step(
                imbalance_mw=-net.load.groupby("bus").p_mw.sum(),
                levels_mwh={"battery": level},
                outages=[f"line{index}" for index in net.line.index[~net.line.in_service]],
            )

            power = action.power_mw["battery"]
            net.storage.loc[plant_battery, "p_mw"] = -power  # pandapower counts charging
            net.gen["p_mw"] = [action.generation_mw[f"gen{index}"] for index in net.gen.index]
            pp.rundcpp(net)
            level -= power / EFFICIENCY if power > 0 else power * EFFICIENCY
            level = min(max(level * (1 - LEAK), 0.0), MAX_MWH)

            planned = [action.flow_mw[f"line{index}"] for index in net.line.index]
            rows.append(
                {
                    "load_mw": net.load.p_mw.sum(),
                    "price": action.price[str(BUS)],
                    "battery_mw": power,
                    "level_mwh": level,
                    "line_out": not net.line.in_service.all(),
                    "worst_loading_percent": net.res_line.loading_percent.max(),
                    "flow_error_mw": np.abs(net.res_line.p_from_mw.to_numpy() - planned).max(),
                    "check_passed": action.check_passed,
                }
            )
    return pd.DataFrame(rows).rename_axis("hour")


if __name__ == "__main__":
    print(simulate().tail(24).round(2).to_string())
