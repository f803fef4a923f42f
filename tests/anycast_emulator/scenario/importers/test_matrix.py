import numpy as np
import pytest

from agent.errors import InputError
from anycast_emulator.scenario.importers.matrix import matrix_csv, read_matrix

NAMES = ["ams", "fra"]
SHARES = [[0.75, 0.25], [0, 1]]

SAME_MATRIX = {
    "clean": "dns_node,ams,fra\nams,0.75,0.25\nfra,0,1\n",
    "any order and case": ",FRA,Ams\nFra,1,\n AMS , 0.25 ,0.75\n",
    "percent": "dns,ams,fra\nams,75,25\nfra,,100\n",
    "percent signs": "dns;ams;fra\nams;75,0 %;25,0 %\nfra;-;100 %\n",
    "counts": "dns,ams,fra\nams,30,10\nfra,0,7\n",
    "thousands commas": 'dns,ams,fra\nams,"1,500",500\nfra,0,7\n',
    "thousands points": "dns;ams;fra\nams;1.500;500\nfra;0;7\n",
    "thousands spaces": "dns;ams;fra\nams;1\u00a0500;500\nfra;0;7\n",
    "declared counts": "counts,ams,fra\nams,1.5,0.5\nfra,0,100\n",
    "decimal commas": "sep=;\r\ndns;ams;fra\r\nams;0,75;0,25\r\nfra;0;1\r\n",
    "tabs": "dns\tams\tfra\nams\t7.5E-01\t.25\nfra\t0\t1",
    "title and gaps": "Données, ams only,\n\n,,\ndns,ams,fra\n\nams,0.75,0.25\nfra,0,1\nBy Jo\n",
    "pivot table": "dns,ams,fra,Grand Total\nams,3,1,4\nfra,,9,9\nGrand Total,3,10,13\n",
    "index and remarks": ",dns,ams,fra,note\n0,ams,0.75,0.25,new\n1,fra,0,1,\n",
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("form", SAME_MATRIX)
def test_every_form_gives_the_same_matrix(write, form, encoding):
    assert read_matrix(write(SAME_MATRIX[form], encoding=encoding), NAMES) == SHARES


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("d,ams,fra\nams,0.5,0.3\nfra,0,1", "line 2, column A: the row of ams sums to 0.8, not 1"),
        ("d,ams,fra\nams,75,25\nfra,0,80", "line 3, column A: the row of fra sums to 80, not 100"),
        ("d,ams,fra\nams,0.75,0\nfra,0.25,1", "looks transposed"),
        ("d,ams,fra\nams,75,0\nfra,25,100", "looks transposed"),
        ("proxy,ams,fra\nams,30,0\nfra,10,7", "looks transposed"),
        ("d,ams,fra\nams,1,0\nfra,#N/A,1", "line 3, column B: '#N/A' is not a number"),
        ("d,ams,fra\nams,nan,1\nfra,0,1", "'nan' is not a number"),
        ("d,ams,fra\nams,-1,2\nfra,0,1", "line 2, column B: '-1' is negative"),
        ("d;ams;fra\nams;0,5;0.5\nfra;0;1", "column C: '0.5' does not use ','"),
        ("d;ams;fra\nams;1,500;500\nfra;0;1", "'1,500' could be 1500 or 1.500"),
        ("d,ams,fra\nams,0,75,0,25\nfra,0,1", "line 2: has more cells than the header"),
        ("d,ams,frq\nams,1,0\nfra,0,1", "column C: 'frq' is not a node .* did you mean fra"),
        ("d,ams,fra\nams,1,0\nAMS,0,1", "line 3, column A: 'AMS' appears twice"),
        ("d,ams\nams,1\nfra,1", "no column for fra"),
        ("d,ams,frx\nams,.8,.2\nfra,.3,.7", "'frx'"),
        ("d,ams,fra\nams,1,0", "nothing in a row for fra"),
        ("0.75,0.25\n0,1", "needs a header"),
        ("PK\3\4", "save or unpack it as CSV"),
        ("", "is empty"),
    ],
)
def test_a_doubtful_matrix_is_refused_with_the_cell_and_the_cause(write, text, message):
    with pytest.raises(InputError, match=message):
        read_matrix(write(text), NAMES)


def test_a_node_with_no_demand_needs_no_row(write):
    path = write(matrix_csv({"ams": {"ams": 0.75, "fra": 0.25}}))
    assert read_matrix(path, NAMES, idle={"fra"}) == SHARES


def test_rounded_rows_are_scaled_to_one(write):
    rows = read_matrix(write("d,ams,fra\nams,0.33,0.66\nfra,0,1"), NAMES)
    assert np.allclose(rows[0], [1 / 3, 2 / 3])


def test_a_written_label_is_never_a_formula():
    assert matrix_csv({"=1+1": {"=1+1": 1}}) == "dns_node,'=1+1\n'=1+1,1\n"
