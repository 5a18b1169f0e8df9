"""A stored design is read back as the options that it was made of."""

import wdnopt
from wdnopt.results.sizing import sizing_start


def test_a_result_tells_apart_rows_less_than_a_hundredth_of_a_millimetre_apart(tmp_path):
    """The narrower row is cheaper, but loses 3 cm more, and the wider leaves only 1 cm to spare."""
    text = "[JUNCTIONS]\nA 0 0.5\n[RESERVOIRS]\nR 40\n[PIPES]\nP R A 100 100 130\n[OPTIONS]\nUnits LPS"
    (path := tmp_path / "network.inp").write_text(text)
    loss_m = 10.6668 * 100 * (0.0005 / 130) ** 1.852 / 0.020**4.871
    problem = wdnopt.sizing_problem(path, [(19.993, 2), (20, 3)], min_pressure_m=40 - loss_m - 0.01)
    wdnopt.size(problem, workers=1, max_evaluations=100, out=tmp_path / "result")
    result = wdnopt.load_result(tmp_path / "result")
    assert problem.cost(sizing_start(problem, result)) == result.cost == 300
    assert wdnopt.verify(problem, result).passed
