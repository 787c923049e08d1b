import pytest
from fragilis.data import InputError
from fragilis.data.tables.table import read_table
from fragilis.data.tables.totals import refuse_summaries
from helpers import run

STRIPES = "frame,pga_g,runs,failed\na,0.1,20,0\na,0.25,20,4\na,0.5,20,9\n"


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        (STRIPES + "Total,0.85,60,13\n", [5]),
        (STRIPES + "合計,0.28,60,13\n", [5]),
        ((STRIPES + "Grand total,0.85,60,13\n").replace(",", ";").replace(".", ","), [5]),
        ("test,capacity\nA,310\nB,290\nC,333\nAverage,311\n", [5]),
        (STRIPES + "a total,0.85,60,13\n" + "b,1,9,2\n" * 3 + "b total,3,27,6\n", [5, 9]),
        ("test\tcapacity\nA\t510\nB\t490\nC\t440\nTotal\t1,440\n", [5]),
        ("frame,pga_g,runs\na,0.1,20\na,0.2,20\na,0.4,20\nmean,0.9,20\n", []),
        (STRIPES + "total,0.6,60,20\n", []),
        (STRIPES + "mean,0.6,20,12\n", []),
        (STRIPES + "summit,0.85,60,13\n", []),
        ("state,pga_g\nnone,0.1\npartial,0.2\ntotal,0.3\n", []),
    ],
)
def test_only_true_summaries_are_set_aside(text, rows, write):
    refuse_summaries(table := read_table(write(text), skip_invalid=True))
    assert table.rows[~table.kept].tolist() == rows


def test_a_study_names_the_row(write):
    columns = {"im": "pga_g", "failures": "failed", "trials": "runs"}
    with pytest.raises(InputError, match=r'row 5, column "frame": "Total" sums up the rows'):
        run(data={"file": write(STRIPES + "Total,0.85,60,13\n"), **columns})
