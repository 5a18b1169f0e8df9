import re

import pytest

import wdnopt

HEAD = 'network = "network.inp"\ncatalogue = "pipes.csv"\n'
BASE = HEAD + "[limits]\nmin_pressure_m = 30\n"


def load(folder, text):
    (folder / "p.toml").write_text(text, "utf-8")
    return wdnopt.load_problem(folder / "p.toml")


def test_sized_kept_optional_and_grouped_pipes(folder):
    (folder / "mains.csv").write_text("diameter_mm,cost_per_m\n400,100\n500,150\n")
    extra = '[pipes]\nkeep = [7]\noptional = ["8"]\n'
    extra += '[[groups]]\npipes = ["1", "3"]\ncatalogue = "mains.csv"\nsame_size = true\n'
    problem = load(folder, BASE + extra)
    cheapest = 0 * problem.largest
    assert problem.diameters_mm(cheapest) == {"1": 400, "2": 25.4, "3": 400, "4": 25.4, "5": 25.4, "6": 25.4, "8": 0}
    assert len(cheapest) == 6 and problem.cost(cheapest) == 2 * 100_000 + 4 * 2000


def edit_network(folder, pattern, replacement, encoding="utf-8"):
    text, count = re.subn(pattern, replacement, (folder / "network.inp").read_text(), flags=re.MULTILINE)
    assert count
    (folder / "network.inp").write_text(text, encoding)


@pytest.mark.parametrize(("encoding", "name"), [("gbk", "干管"), ("cp1251", "Линия")])
def test_ids_in_a_legacy_code_page(folder, encoding, name):
    edit_network(folder, r"^8(?=\s+\d\s+\d\s+1000)", name, encoding)
    text = BASE + f'[pipes]\noptional = ["{name}"]\n'
    with pytest.raises(wdnopt.InputError, match=r"is not a pipe .* was read as .* encoding ="):
        load(folder, text)
    problem = load(folder, f'encoding = "{encoding}"\n' + text)
    assert name in problem.diameters_mm(problem.largest)
    assert name.encode(encoding) in problem.design_file(problem.largest).data


def test_minimum_that_applies_to_no_node_is_warned_of(folder):
    text = BASE + 'pressure_at = "consumers"\n'
    assert not load(folder, text).warnings
    edit_network(folder, r"^([2-7]\s+1[56][05]\s+)\d+", r"\g<1>0")
    assert "applies to no node" in load(folder, text).warnings[0]


def test_only_sized_pipes_may_lack_a_diameter(folder):
    edit_network(folder, r"^(8\s+\d\s+\d\s+1000\s+)\S+", r"\g<1>0")
    problem = load(folder, BASE + '[pipes]\noptional = ["8"]\n')
    assert re.search(r"\n8\s+\d\s+\d\s+1000\s+25.4 .*Closed", problem.design_file(0 * problem.largest).text)
    control = BASE.replace('catalogue = "pipes.csv"', 'boundary_valves.pipes = ["4"]')
    expansion = 'network = "network.inp"\ncandidates = []\nfailures.probability = 0.1\ncritical = { 7 = 0.5 }\n'
    for text in (BASE + '[pipes]\nkeep = ["8"]\n', control, expansion):
        with pytest.raises(wdnopt.InputError, match="diameter 0 and are not sized: 8"):
            load(folder, text)


def test_load_case_inherits_the_limits_that_it_does_not_set(folder):
    case = '[[load_cases]]\nname = "fire"\ntime = "0:00"\nextra_demand_l_s = { 6 = 25 }\nlimits.min_pressure_m = 14\n'
    (fire,) = load(folder, BASE + "max_velocity_m_s = 3\n" + case).load_cases
    assert fire.extra_demand_m3_s.tolist() == [0, 0, 0, 0, 0.025, 0, 0]
    assert fire.limits.min_pressure_m[0] == 14 and fire.limits.max_velocity_m_s == 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD + "[limits]\nmin_presure_m = 30\n", r'unknown key "limits.min_presure_m". Did you mean "min_pressure_m"'),
        (BASE.replace("catalogue", "catalog"), 'Did you mean "catalogue"'),
        (BASE + '[[groups]]\npipes = ["1"]\nsamesize = true\n', r'groups\[1\].samesize". Did you mean "same_size"'),
        (HEAD + "[limits]\nmin_pressure_mpa = 0.3\n", "write min_pressure_m = 30.606"),
        (
            HEAD + "[limits]\nmin_pressure_torr = 40\n",
            "takes metres of water. For other units, write min_pressure_psi or",
        ),
        (HEAD + "[limits]\nmin_head_m = 40\n", "The keys here are"),
        (BASE + "max_velocity_fps = 10\n", 'Did you mean "max_velocity_ft_s"'),
        (BASE + "min_velocity_m_s = 0.5\n", "minimum velocity is not supported"),
        (BASE + "[tanks]\nmin_level_cm = { T = 150 }\n", 'write min_level_m = { "T" = 1.5 }'),
        (BASE + '[[load_cases]]\nname = "f"\ntime_s = 3600\n', "The keys here are"),
        (BASE.replace("network.inp", r"models\network.inp"), r"models\\network.inp: .* backslash"),
        (BASE.replace("pipes.csv", r"C:\Users\pipes.csv"), "backslash"),
        ('encoding = "klingon"\n' + BASE, 'encoding "klingon" is not known'),
        (HEAD, '"limits" is missing'),
        (HEAD + '[limits]\nmin_pressure_m = "30"\n', "limits.min_pressure_m is '30'"),
        (HEAD + "[limits]\nmin_pressure_m = nan\n", "finite"),
        (BASE + "max_velocity_m_s = -1\n", "greater than 0"),
        (BASE + "max_pressure_m = 10\n", "minimum pressure is above the maximum"),
        (BASE + "oops", "not valid TOML"),
        (BASE.replace("network.inp", "gone.inp"), "gone.inp: no such file"),
        (BASE.replace('"network.inp"', "3"), "path of an .inp file"),
        (BASE + '[pipes]\nkeep = ["88"]\n', 'pipes.keep: "88" is not a pipe'),
        (BASE + "[pipes]\nsize = []\n", "no pipe is left"),
        (BASE + '[pipes]\nkeep = ["1"]\noptional = ["1"]\n', "is not sized"),
        (BASE + '[[groups]]\npipes = ["1"]\n[[groups]]\npipes = ["1"]\n', "earlier group"),
        (BASE + '[[load_cases]]\nname = "f"\nextra_demand_l_s = { 1 = 5 }\n', "not a junction"),
        (BASE + '[[load_cases]]\nname = "f"\ntime = 7.5\n', "no time step at 7:30"),
    ],
)
def test_bad_problem_files_get_one_clear_message(folder, text, message):
    with pytest.raises(wdnopt.InputError, match=message):
        load(folder, text)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "hybird"}, 'Did you mean "hybrid"'),
        ({"time_limit": -1}, "time_limit"),
        ({"time_limit": float("nan")}, "time_limit"),
        ({"workers": 0}, "workers"),
        ({"method": "ils", "parameters": {"grasp": 1}}, "grasp_share"),
        ({"method": "ils", "parameters": {"sort": "size"}}, "length, cost"),
        ({"method": "minlp", "parameters": {"solver": "none"}}, "not available"),
    ],
)
def test_bad_options_are_refused_before_solving(two_loop, options, message):
    with pytest.raises(wdnopt.InputError, match=message):
        wdnopt.size(two_loop, **options)
