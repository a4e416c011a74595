import gc
import weakref

import dsgekit as dk


def test_an_evaluator_frees_its_arrays_without_a_collection_of_cycles(us_data):
    """Every task makes one, so a worker would otherwise hold dozens."""
    posterior = dk.LocalPosterior("new_keynesian", us_data, kernel=None)
    terms = weakref.ref(posterior._evaluator.engine.terms)
    gc.disable()
    try:
        del posterior
        assert terms() is None
    finally:
        gc.enable()
