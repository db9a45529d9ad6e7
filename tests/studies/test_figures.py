import pytest

from emulator.studies.figures import WEAR, figures_of


def test_the_charge_per_km_leaves_out_what_is_not_driving(simulate):
    alone = simulate("drive for 5 min").summary
    tested = simulate("drive for 5 min", "discharge at 1C for 10 min").summary
    assert tested["throughput_ah"] > 1.2 * alone["throughput_ah"]
    assert figures_of(tested)[WEAR] == pytest.approx(alone["throughput_ah"] / alone["distance_km"], rel=0.02)
