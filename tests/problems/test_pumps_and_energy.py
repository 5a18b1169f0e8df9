"""How [energy] and [[pumps]] are read, and how a chosen pump is written."""

import numpy as np
import pytest

import wdnopt
from wdnopt.files.network_reader import read_network

NETWORK = """[ENERGY]
Global Efficiency 70
[JUNCTIONS]
A 0 0
B 10 5
[RESERVOIRS]
R 0
[PIPES]
P A B 500 150 130
[PUMPS]
U R A POWER 5 SPEED 1 ; the duty pump
[CURVES]
table 0 60
table 5 55
table 10 45
table 15 20
wdnopt-1 0 0
wdnopt-1 10 65
[OPTIONS]
Units LPS
"""
TANK = "[TANKS]\nT 40 2 0 4 10 0\n[PIPES]\nQ B T 100 150 130\n[TIMES]\nDuration 24\n"
ENERGY = {"price_per_kwh": 0.1, "years": 20, "discount_rate": 0.05}
ROW = {"name": "A", "flow_l_s": 10, "head_m": 50, "efficiency_percent": 75, "cost": 900}
HEADER = "name,flow_l_s,head_m,efficiency_percent,cost\n"


@pytest.fixture
def problem_with(tmp_path):
    def build(catalogue=None, network=NETWORK, **keys):
        (tmp_path / "n.inp").write_text(network)
        if isinstance(catalogue, str):
            (tmp_path / "pumps.csv").write_text(catalogue, "utf-8")
            catalogue = tmp_path / "pumps.csv"
        keys = {"energy": ENERGY, "pumps": [] if catalogue is None else [{"pump": "U", "catalogue": catalogue}]} | keys
        return wdnopt.sizing_problem(tmp_path / "n.inp", [(150, 1)], min_pressure_m=0, **keys)

    return build


@pytest.mark.parametrize(
    "catalogue",
    [
        [ROW],
        [{"name": "A", "flow_m3_h": 36, "head_ft": 164.042, "efficiency_percent": 75, "cost": 900}],
        HEADER + "A,10,50,75,900",
        "Our pumps\n\nModel;Q (m³/h);H (m);Efficiency (%);Price (€);Motor (kW)\nA;36,0;50;75;900,00;7,5",
        'Pump,Rated flow (gpm),TDH (ft),Efficiency,List price,NPSH (ft)\nA,158.503,164.042,75%,"$900",9',
        "Typ,Förderstrom (l/s),Förderhöhe (m),Wirkungsgrad,Preis\nA,10,50,75,900",
    ],
)
def test_a_catalogue_is_read_as_people_write_it(problem_with, catalogue):
    ((row,),) = (choice.options for choice in problem_with(catalogue).pumps)
    assert (row.name, row.cost, row.efficiency[0][1]) == ("A", 900, 75)
    assert row.head[0] == pytest.approx((0.01, 50), rel=1e-5)


@pytest.mark.parametrize("units", ["LPS", "GPM"])
def test_epanet_reads_each_row_as_it_was_offered(problem_with, units):
    rows = [
        ROW,
        {"name": "old", "head_curve": "table", "cost": 0},
        {"name": "rebuilt", "head_curve": "table", "efficiency_curve": "wdnopt-1", "cost": 300},
    ]
    problem = problem_with(rows, NETWORK.replace("LPS", units))
    for place, row in enumerate(problem.pumps[0].options):
        file = problem.design_file(np.array([0, place]))
        (pump,) = read_network(file).pumps.values()
        fits = [other.is_fitted_as(pump, problem.network.pump_called("U")) for other in problem.pumps[0].options]
        assert fits == [at == place for at in range(3)]
        assert row.in_place_of(pump).is_power_curve == pump.is_power_curve
        assert "SPEED 1 ; the duty pump" in file.text and "POWER" not in file.text


def test_a_file_with_an_unlisted_pump_is_no_design(problem_with, tmp_path):
    verification = wdnopt.verify(problem_with([ROW]), tmp_path / "n.inp")
    assert not verification.passed and "no row of its catalogue" in str(verification)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"network": NETWORK + TANK}, "no end level for tank T.*recover = true"),
        ({"energy": {"years": 20, "discount_rate": 0.05}}, '"price_per_kwh" is missing.*no price for pump U'),
        ({"energy": ENERGY | {"discount_rate": 5}}, "would be 500% a year.*such as 0.05"),
        ({"energy": {"price_per_kwh": 0.1, "discount_rate": 0}}, '"energy.years" is missing'),
        ({"network": NETWORK.replace("Efficiency 70", "Efficiency 170")}, "pump U: an efficiency of 170%"),
        ({"catalogue": HEADER + "A,10,50,105,900"}, "line 2: an efficiency of 105% is not possible"),
        ({"catalogue": HEADER + "A,10,50,0,900"}, "line 2: an efficiency of 0% is not possible"),
        ({"catalogue": HEADER + "A,10,50,0.75,900"}, "Give it in percent, as 75"),
        ({"catalogue": HEADER + "A,10,50,,900"}, "line 2: the pump has no efficiency"),
        ({"catalogue": HEADER + "A,10,50,75,"}, "line 2: cost is empty"),
        ({"catalogue": HEADER + "A,10,-50,75,900"}, "line 2: a pump needs a flow and a head above zero"),
        ({"catalogue": HEADER + "A,10,50,75,900\nA,12,50,75,950"}, 'line 3: an earlier row is called "A"'),
        ({"catalogue": [{"name": "A", "head_curve": "tabel", "cost": 0}]}, '"tabel" is not a curve.*table'),
        ({"catalogue": [{"name": "A", "head_curve": "wdnopt-1", "cost": 0}]}, "is no head curve"),
        ({"catalogue": [ROW | {"head_curve": "table"}]}, "both a duty point and a head curve"),
        ({"pumps": [{"pump": "P", "catalogue": [ROW]}]}, '"P" is not a pump'),
        ({"pumps": [{"pump": "U", "catalogue": [ROW]}] * 2}, 'pump "U" is already being chosen'),
    ],
)
def test_bad_input_gets_its_place_and_its_remedy(problem_with, keys, words):
    with pytest.raises(wdnopt.InputError, match=words):
        problem_with(**keys)


def test_a_pump_that_is_chosen_without_energy_gets_a_warning(problem_with):
    assert "by their price alone" in " ".join(problem_with([ROW], energy=None).warnings)
