"""Names and limits in a catalogue's rows."""

import numpy as np
import pytest

import wdnopt
from wdnopt.files.tables import Reading
from wdnopt.problems.reading.catalogue import read_catalogue


@pytest.fixture
def read(two_loop, tmp_path):
    def catalogue(source, reading=None):
        if isinstance(source, str):
            (tmp_path / "t.csv").write_text(source, "utf-8")
            source = tmp_path / "t.csv"
        return read_catalogue(source, two_loop.network, reading)

    return catalogue


@pytest.mark.parametrize(
    ("headers", "cells"),
    [
        ("name,max_velocity_m_s,max_head_loss_m_km", "1.524,5"),
        ("Material,Max velocity (ft/s),Max head loss (ft/1000 ft)", "5,5"),
        ('Pipe type,"Velocity limit, fps","Allowable headloss (ft/1,000ft)"', "5,5"),
        ("Werkstoff,Vmax [m s-1],Max. hydraulic gradient (%)", "1.524,0.5"),
        ("Name,Maximum velocity in m/sec,Max unit head loss (m/100 m)", "1.524,0.5"),
        ("Name,Velocidad máxima (m/s),Max friction loss (psi per 100 ft)", "1.524,0.21665"),
        ("Name,Max velocity,Max head loss", "5 ft/s,0.005 m/m"),
        ("Name,Max velocity,Max head loss\nmm,€/m,,ft/s,ft/kft", "5,5"),
    ],
)
def test_limits_are_read_in_their_units_and_a_blank_is_none(read, headers, cells):
    found = read(f"Diameter,Price,{headers}\n100 mm,10,PVC,{cells}\n200 mm,30,,,n/a\n")
    assert found.names == ("PVC", "")
    assert found.max_velocity_m_s == pytest.approx([1.524, np.inf])
    assert found.max_head_loss_m_km == pytest.approx([5, np.inf])


def test_materials_of_one_bore_go_by_capacity(read):
    table = "diameter_mm,cost_per_m,roughness,name\n200,30,100,iron\n100,9,150,PVC\n100,12,120,iron\n"
    keys = ("diameter_mm", "cost_per_m", "roughness", "name", "max_velocity_m_s")
    rows = [dict(zip(keys, row, strict=False)) for row in ((100, 9, 150, "PVC", np.nan), (100, 12, 120, "iron", None))]
    for found in (read(table), read([*rows, (200, 30, 100)])):
        assert found.names[:2] == ("iron", "PVC") and found.cost_per_m.tolist() == [12, 9, 30]


def test_columns_of_text_and_of_other_velocities_change_no_figure(read):
    header = "Name,Material,diameter_mm,cost_per_m,Velocity (m/s),Min velocity limit (m/s),Max fire velocity (m/s)"
    found = read(f"{header}\nDN100,PVC,100,9,1,1,1\nDN100,PE,100,9,1,1,1\n", reading := Reading())
    assert found.names == ("DN100 PVC",) and found.max_velocity_m_s.tolist() == [np.inf]
    assert '"Name" and "Material" as name' in reading.tables_read[0] and len(reading.warnings) == 3


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("diameter_mm,cost_per_m,name\n100,3,PVC\n100,4,pvc\n", "line 3: this diameter is already listed"),
        ("diameter_mm,cost_per_m,name\n100,3,PVC\n100,4,\n", "give each its own name"),
        ("diameter_mm,cost_per_m,Max velocity (m/s)\n100,3,0\n", "line 2: max_velocity_m_s must be above zero"),
        ("diameter_mm,cost_per_m,Max head loss (m)\n100,3,5\n", "is not clear. Name one of m/km"),
        ("diameter_mm,cost_per_m,Max velocity (knots)\n100,3,5\n", "is not clear. Name one of m/s"),
        ("diameter_mm,cost_per_m,Max velocity (m/s)\n100,3,5 ft/s\n", "not in the header's unit"),
        ([{"diameter_mm": 100}], 'row 1: the key "cost_per_m" is missing'),
        ([{"diameter_cm": 4, "cost_per_m": 3}], "write diameter_mm = 40"),
    ],
)
def test_bad_rows_get_their_place_and_cause(read, source, message):
    with pytest.raises(wdnopt.InputError, match=message):
        read(source)
