"""What a result of PAGE09 holds, besides what every model has."""

from iamkit import Variable
from iamkit_page._inputs import CURRENCY, GASES, SECTORS

_LABELS = dict(zip(GASES, ("CO2", "CH4", "N2O", "HFCs, PFCs and SF6"), strict=True))
_EMITTED = {"ch4": "Mt CH4/yr", "n2o": "Mt N2O/yr", "lin": "Mt/yr"}
CONTROLS = ("abatement_rate", *(f"{gas}_abatement_rate" for gas in GASES[1:]))


def _money(long_name: str) -> Variable:
    return Variable(f"trillion {CURRENCY}/yr", long_name, additive=True)


# In the order in which a step computes them, so that the first to fail is the cause.
VARIABLES = {
    **{f"{gas}_abatement_rate": Variable("1", f"Abatement rate of {_LABELS[gas]}") for gas in _EMITTED},
    "population": Variable("million", "Population", additive=True),
    "baseline_consumption": _money("Consumption without costs, impacts or feedbacks"),
    "equity_weight": Variable("1", "Worth of consumption, relative to the EU's in 2008"),
    **{
        f"{gas}_emissions": Variable(unit, f"Emissions of {_LABELS[gas]}", additive=True)
        for gas, unit in _EMITTED.items()
    },
    **{f"{gas}_concentration": Variable("ppb", f"Concentration of {label}") for gas, label in _LABELS.items()},
    "atmospheric_carbon": Variable("GtC", "Carbon in the atmosphere"),
    **{f"{gas}_forcing": Variable("W/m2", f"Forcing of {label}") for gas, label in _LABELS.items()},
    "forcing_without_sulphates": Variable("W/m2", "Radiative forcing without sulphates"),
    "sulphate_forcing": Variable("W/m2", "Forcing of sulphates"),
    "forcing": Variable("W/m2", "Radiative forcing"),
    "regional_temperature": Variable("degC", "Regional warming"),
    "land_temperature": Variable("degC", "Warming over land"),
    "temperature": Variable("degC", "Surface warming"),
    "sea_level": Variable("m", "Sea-level rise"),
    "carbon_price": Variable(f"{CURRENCY}/tCO2", "Marginal cost of abating CO2"),
    **{f"{gas}_abatement_cost": _money(f"Cost of abating {label}") for gas, label in _LABELS.items()},
    **{f"{sector}_adaptation_cost": _money(f"Adaptation cost, {sector} sector") for sector in SECTORS},
    "discontinuity": Variable("1", "Whether the discontinuity has occurred"),
    **{f"{sector}_impact": _money(f"Impact, {sector} sector") for sector in (*SECTORS, "discontinuity")},
    "net_output": _money("Output net of costs"),
    "consumption_per_capita": Variable(f"thousand {CURRENCY}/yr", "Consumption per head"),
}
