"""What an existing pipe's treatments take from their price lists."""

from networks import random_case

import wdnopt


def existing(tmp_path, **offer):
    """P0 is a pipe of 125 mm and C 120."""
    network = random_case(tmp_path, 0).path
    network.write_text(network.read_text().replace("D-W", "H-W").replace(" 125 0.1 ", " 125 120 "))
    return wdnopt.sizing_problem(network, min_pressure_m=10, size=[], existing=[{"pipes": ["P0"], **offer}])


def test_of_two_cleaning_rows_equally_near_the_smaller_counts(tmp_path):
    options = existing(tmp_path, clean=[(150, 7.0, 140), (100, 9.0, 130)]).options
    assert options.action[0].tolist() == ["leave", "clean"]
    assert (options.cost_per_m[0, 1], options.roughness[0, 1]) == (9.0, 130)


def test_a_new_pipe_that_takes_the_old_ones_roughness_gets_a_warning(tmp_path):
    assert any("as rough as the old" in warning for warning in existing(tmp_path, replace=[(150, 7.0)]).warnings)
    assert not existing(tmp_path, replace=[(150, 7.0, 140)]).warnings
