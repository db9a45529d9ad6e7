import os
import pickle
import random
from collections import defaultdict, deque

import numpy as np
import pytest

from emulator.user_code.loading import load_function
from emulator.user_code.saved_values import load_values, save_values


@pytest.fixture
def user(tmp_path):
    (tmp_path / "mine.py").write_text("from pathlib import Path\nclass Filter: pass\ndef decide(now): pass\n")
    return load_function(tmp_path / "mine.py", "decide")


def test_data_and_the_users_own_classes_come_back(user):
    plain = {"a": 1.5, "b": deque([1, 2], 5), "c": defaultdict(list, x=[{3}]), "d": np.float64(2)}
    own, numpy_dice, dice = user.module.Filter(), np.random.default_rng(1), random.Random(1)
    own.taps = np.arange(3.0)
    values = load_values(save_values(plain | {"own": own, "numpy": numpy_dice, "dice": dice}), user)
    assert {name: values[name] for name in plain} == plain
    assert values["own"].taps.tolist() == [0, 1, 2]
    assert (values["numpy"].random(), values["dice"].random()) == (numpy_dice.random(), dice.random())


def test_a_stored_memory_cannot_call_a_function(user, tmp_path):
    class MakesAFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "made"),)

    assert load_values(save_values({"bad": MakesAFolder(), "good": 1}), user) == {"good": 1}
    with pytest.raises(ValueError, match="not a saved memory"):
        load_values(pickle.dumps(MakesAFolder()), user)
    assert not (tmp_path / "made").exists()


def test_a_class_that_the_user_only_imported_is_not_the_users_own(user):
    piece = f"c{user.module.__name__}\nPath\n)R.".encode()
    assert load_values(pickle.dumps({"path": piece}), user) == {}
