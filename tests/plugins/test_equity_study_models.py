"""What the study takes for a model, and its report on several."""

import attrs
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import iamkit
import iamkit_equity_study
from iamkit_climate import Dfair
from iamkit_dice import Dice2016, Dice2023
from iamkit_equity_study._basis import basis_of
from iamkit_equity_study._subjects import subjects
from iamkit_hull_white import HullWhite
from iamkit_ramps import Ramp
from support import ANNUAL, ROOT, SHORT, close, refused

RUNS = ROOT / "docs" / "examples" / "made_up_runs.csv"


def labels(given):
    return [subject.label for subject in subjects(given).values()]


def test_a_name_takes_parts_and_numbers_and_keeps_its_set_up():
    (subject,) = subjects("dice2016,climate=dfair,damage.coefficient=0.003,label=Mine").values()
    assert (subject.label, subject.given.grid) == ("Mine", ANNUAL.grid)
    assert isinstance(subject.given.model.climate, Dfair)
    assert subject.given.model.damage.coefficient == 0.003


def test_every_model_gets_a_label_and_files_of_its_own():
    assert list(subjects(["dice2023", Dice2023(), SHORT])) == ["dice2023", "dice2023_2", "dice2016"]
    assert labels({"Short": SHORT, "New": "dice2023"}) == ["Short", "New"]


@pytest.mark.slow
def test_a_file_gives_all_its_pairs_or_the_one_that_is_named():
    assert labels(f"{RUNS},reference=Baseline") == ["Made-up 1.0, Moderate", "Made-up 1.0, Net zero"]
    assert labels(f"{RUNS},reference=Baseline,scenario=Net zero") == ["Made-up 1.0, Net zero"]
    with refused("Did you mean 'Net zero'"):
        subjects(f"{RUNS},reference=Baseline,scenario=Net zer")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([], "is empty"),
        (Dice2016, "the class Dice2016"),
        ("dice2016,climate=fairy", "Did you mean 'fair'"),
        ("dice2016,climat=fair", "model.climate"),
        ("pathway", "give an IAMC file"),
    ],
)
def test_what_is_no_model_is_refused(given, message):
    with refused(message):
        subjects(given)


@pytest.mark.parametrize("plugin", [Ramp(), HullWhite()])
def test_a_scenario_with_what_the_study_attaches_is_refused(plugin):
    with refused(rf"without\({type(plugin).__name__}\)"):
        basis_of(SHORT.attach(plugin))


@pytest.mark.slow
def test_a_random_scenario_is_refused():
    with refused("uncertain parameters"):
        basis_of(SHORT.with_parameters({"model.damage.coefficient": stats.uniform(0.002, 0.001)}))


def test_a_stated_path_of_abatement_is_a_fixed_pathway():
    assert basis_of(SHORT).chooses
    assert not basis_of(SHORT.attach(iamkit.Constant("abatement_rate", 0.5))).chooses


def test_no_date_is_taken_from_near_or_beyond_the_horizon():
    assert [basis_of(ANNUAL).date_after(years) for years in (100, 200)] == [2115, 2215]
    assert [basis_of(SHORT).date_after(years) for years in (100, 200, 400)] == [2115, None, None]


@attrs.frozen(kw_only=True)
class Broken(Dice2016):
    def produce(self, state, controls, step):
        raise ZeroDivisionError("a slip")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*social cost of carbon is 0")
def test_several_models_share_a_report_that_outlives_one_that_fails(tmp_path):
    models = [Broken(), f"{RUNS},reference=Baseline,damage=none"]
    with refused("(?s)1 of 3 models failed.*Broken.*a slip"):
        iamkit_equity_study.run(tmp_path, model=models, paths=128, all_paths=True)
    page = (tmp_path / "report.html").read_text()
    assert page.index("A later generation") < page.index("Burden by generation") < page.index("claims on each model")
    assert pd.read_csv(tmp_path / "left_out.csv")["Model"].tolist() == ["Broken"]

    verdicts = pd.read_csv(tmp_path / "claims.csv", index_col="Claim of the paper")["Made-up 1.0, Net zero"]
    assert verdicts["A higher interest rate delays full abatement."] == "not applicable"
    assert verdicts["Funding lowers cost in the far future."] == "not applicable"  # the runs end in 2100
    assert verdicts["Later generations bear higher costs relative to GDP."] == "False"  # cost rises too early
    # Without damage, those born after the runs end pay the last published share: 12,000 of 400,000 billion.
    burdens = pd.read_csv(tmp_path / "figures" / "burden_by_model.csv")
    late = burdens.query("model == 'Made-up 1.0, Net zero' and scenario == 'Deterministic' and birth_year >= 2100")
    close(late["value"], np.full(101, 0.03), 1e-9)
    assert iamkit.load(tmp_path / "cases" / "made_up_1_0_net_zero_stochastic.nc")["cost_per_gdp"].sizes["path"] == 128
