import numpy as np

from pipeline.storage.lake.packing import pack, unpack


def test_arrays_of_any_type_shape_and_layout_come_back_aligned():
    arrays = {
        "odd": np.arange(3, dtype=np.int8),
        "turned": np.arange(6.0).reshape(2, 3).T,
        "text": np.array("Évry 北"),
        "no text": np.array(""),
        "bytes": np.array(b"[]"),
        "none": np.zeros((4, 0)),
        "days": np.array(["2025-03-01"], "datetime64[D]"),
        "flags": np.array([True, False]),
        "holes": np.array([np.nan, 1.0]),
    }
    found = unpack(pack(arrays))
    assert list(found) == list(arrays)
    for name, array in arrays.items():
        np.testing.assert_array_equal(found[name], array, strict=True)
        assert found[name].flags.aligned
