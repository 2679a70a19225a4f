from orthanc_conformance.engine.series_cache import PerSeriesCache


def test_a_full_cache_forgets_its_oldest_series_only_for_a_new_one():
    cache = PerSeriesCache(2)
    for key in "a", "b", "b":
        assert cache.remember(key, key.upper()) == key.upper()
    assert cache == {"a": "A", "b": "B"}
    cache.remember("c", "C")
    assert cache == {"b": "B", "c": "C"}
