"""FaIR twice over the same inputs: in a toy economy of ours, and as the `fair` package, fed by hand."""

import attrs
import jax.numpy as jnp
import numpy as np

import iamkit
from iamkit_climate import Climate, Fair, InitialClimate
from iamkit_climate._fair import data


@attrs.frozen(kw_only=True)
class Toy(iamkit.Model):
    """Output and emissions are given, and utility is linear, so a social cost is the sum of discounted damage."""

    currency = "2020 USD"
    cost_streams = ("damage_cost",)

    climate: Climate = iamkit.field(Fair(), kind=Climate, doc="The climate.")
    start: int = iamkit.field(2020, static=True, doc="The first year.")
    co2: object = iamkit.field(None, unit="GtCO2/yr", table=True, doc="Emissions, in place of the climate's path.")

    @property
    def coupling(self):
        return self.climate.couple(year=self.start, observed=InitialClimate(), emissions_unit=self.emissions_unit)

    @property
    def levers(self):
        return self.coupling.levers

    def default_grid(self):
        return iamkit.TimeGrid.regular(self.start, 2301, 1)

    def check(self, grid):
        self.coupling.check(grid)

    def discount_factors(self, times):
        return jnp.exp(-0.02 * times)

    def controls(self, grid):
        return {}

    def variables(self):
        return self.coupling.variables()

    def drivers(self, grid):
        co2 = (
            data.inputs(self.climate.other_emissions, grid.years)["co2"]
            if self.co2 is None
            else self.co2.at(grid.years)
        )
        return {"climate": self.coupling.drivers(grid), "co2": co2, "output": 130 * np.exp(0.015 * (grid.years - 2020))}

    def initial_state(self):
        return self.coupling.initial_state()

    def produce(self, state, controls, step):
        output, emissions = step.drivers["output"], step.drivers["co2"] + step.emissions_pulse
        climate, following = self.coupling.update(state, emissions, (0, 0), step.drivers["climate"], step)
        damage = output * (1 - 1 / (1 + 0.00318 * climate["temperature_since_1750"] ** 2))
        return {"gross_output": output, "emissions": emissions, "damage_cost": damage, "next": following, **climate}

    def consume(self, state, controls, flows, costs, step):
        consumption = flows["gross_output"] - sum(costs.values()) + step.consumption_pulse
        return {"consumption": consumption, "utility": consumption}, flows["next"]


SHORT_LIVED = {  # the package's name and the natural level
    "so2": ("Sulfur", 2.293964929),
    "bc": ("BC", 2.096765609),
    "oc": ("OC", 15.44571911),
    "nh3": ("NH3", 6.656462698),
    "nox": ("NOx", 19.4168329),
    "voc": ("VOC", 60.62284009),
    "co": ("CO", 348.4549732),
}
SNOW, WATER = "Light absorbing particles on snow and ice", "Stratospheric water vapour"


def package(members, path="medium", end=2100, minor_gases=False):
    """Return the `fair` package ready to `run`, from its own default species and our members and inputs.

    The minor gases' forcing and chlorine are prescribed. With `minor_gases` it steps those gases too, at no emissions.
    """
    import fair
    from fair.interface import fill, initialise
    from fair.io import read_properties

    everything, properties = read_properties()
    minor = [name for name in everything if properties[name]["type"] in ("cfc-11", "other halogen", "f-gas")]
    left_out = ["NOx aviation", "Contrails", "Equivalent effective stratospheric chlorine", *minor * (not minor_gases)]
    species = [name for name in everything if name not in left_out]
    model = fair.FAIR(ch4_method="Thornhill2021")
    model.define_time(1750, end, 1)
    model.define_scenarios([path])
    model.define_configs(list(members))
    model.define_species(species, {name: properties[name] for name in species})
    model.allocate()
    model.fill_species_configs()

    arrays = data._arrays()
    own = dict(zip(arrays["parameter_names"], arrays["members"][:, data.members().searchsorted(members)], strict=True))
    during, at_dates = data.inputs(path, np.arange(1750, end)), data.inputs(path, np.arange(1750, end + 1))

    def configure(name, **values):
        for key, value in values.items():
            fill(model.species_configs[key], value, specie=name)

    def emit(name, values):
        fill(model.emissions, values[:, None, None], specie=name)

    for name, key in {"CO2 FFI": "co2_fossil", "CO2 AFOLU": "co2_land", "CH4": "ch4", "N2O": "n2o"}.items():
        emit(name, during[key])
    for key, (name, natural) in SHORT_LIVED.items():
        emit(name, during[key])
        configure(name, baseline_emissions=natural, aci_shape=own.get(f"aci_{key}", 0))
        configure(name, ch4_lifetime_chemical_sensitivity={"nox": -0.0034188, "voc": 0.00019837}.get(key, 0))
    for key, name in ({key: name for key, (name, _) in SHORT_LIVED.items()} | {"ch4": "CH4", "n2o": "N2O"}).items():
        configure(name, erfari_radiative_efficiency=own.get(f"ari_{key}", 0))
        configure(name, ozone_radiative_efficiency=own.get(f"ozone_{key}", 0))
    for name in minor * minor_gases:
        emit(name, np.zeros(end - 1750))
        configure(name, baseline_emissions=0, baseline_concentration=0)
    # Chlorine's effect on the lifetime of CH4 has the same form as that of CO, which has none of its own.
    chlorine = 2.53e-5 * (during["eesc"] - 344.3627591)
    carbon_monoxide = own["ozone_co"] * (during["co"] - SHORT_LIVED["co"][1])[:, None]
    emit("CO", chlorine)
    configure("CO", baseline_emissions=0, ch4_lifetime_chemical_sensitivity=1, ozone_radiative_efficiency=0)

    carbon = {f"iirf_{key}": own[f"r_{key}"] for key in ("uptake", "temperature", "airborne")}
    configure("CO2", baseline_concentration=own["co2_1750"], forcing_scale=own["scale_co2"], iirf_0=own["r0"], **carbon)
    configure("CH4", forcing_scale=own["scale_ch4"], baseline_emissions=38.246272, unperturbed_lifetime=16.78837799)
    configure("CH4", ch4_lifetime_chemical_sensitivity=0.000167283, h2o_stratospheric_factor=4.4e-5)
    configure("N2O", forcing_scale=own["scale_n2o"], baseline_emissions=1.00046404, iirf_airborne=0)
    configure("N2O", ch4_lifetime_chemical_sensitivity=-0.000949891)
    configure("BC", lapsi_radiative_efficiency=0.01407193)
    configure("CO2 AFOLU", land_use_cumulative_emissions_to_forcing=-0.000222468)
    for name, key in {SNOW: "snow", WATER: "h2o", "Land use": "land"}.items():
        configure(name, forcing_scale=own[f"scale_{key}"])
    fill(model.species_configs["lifetime_temperature_sensitivity"], -0.0463)
    fill(model.species_configs["aci_scale"], own["aci_scale"])

    rest = own["scale_solar"] * at_dates["solar"][:, None] + own["scale_minor"] * at_dates["minor_forcing"][:, None]
    rest += own["ozone_eesc"] * (at_dates["eesc"] - 344.3627591)[:, None]
    rest[1:] += carbon_monoxide
    fill(model.forcing, rest[:, None], specie="Solar")
    fill(model.forcing, 0.6 * own["scale_volcanic"] * at_dates["volcanic"][:, None, None], specie="Volcanic")

    heat = model.climate_configs
    fill(heat["ocean_heat_capacity"], np.transpose([own[f"c{layer}"] for layer in (1, 2, 3)]))
    fill(heat["ocean_heat_transfer"], np.transpose([own[f"kappa{layer}"] for layer in (1, 2, 3)]))
    fill(heat["deep_ocean_efficacy"], own["epsilon"])
    fill(heat["gamma_autocorrelation"], own["gamma"])
    fill(heat["forcing_4co2"], own["forcing_4co2"])
    initialise(model.concentration, model.species_configs["baseline_concentration"])
    for variable in (model.forcing, model.temperature, model.cumulative_emissions, model.airborne_emissions):
        initialise(variable, 0)
    return model
