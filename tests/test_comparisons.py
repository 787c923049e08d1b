import pytest
from comparisons import faults
from fragilis import data, studies

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("kind", studies.KINDS)
def test_a_bundled_example_meets_its_paper_or_its_pinned_difference(kind, examples):
    assert list(faults(kind, data.summary(examples(kind))["checks"])) == []


def test_a_miss_a_moved_difference_and_a_new_excuse_are_each_a_fault(examples):
    checks = data.summary(examples("tsunami"))["checks"]
    bases = [check["basis"] for check in checks]
    for basis, change in [
        ("predicted", {"passed": False}),
        ("differs", {"computed": 0.05}),
        ("predicted", {"basis": "differs"}),
    ]:
        at = bases.index(basis)
        changed = [*checks[:at], checks[at] | change, *checks[at + 1 :]]
        assert len(list(faults("tsunami", changed))) == 1
