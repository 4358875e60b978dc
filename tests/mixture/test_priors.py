import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fertjax import InputError
from fertjax.mixture.priors import Priors

PAPER = "lam=gamma(3,0.5);theta=gamma(0.001,0.001);shares=dirichlet(1);targets=logistic(1)"


def parse(choice, targets=(0, 1, 2, 3, 4, 5)):
    return Priors.parse(choice, ("lam", "theta"), targets)


@pytest.mark.parametrize(
    "spec", [None, "default", PAPER, " LAM ~ Gamma( 3 , .5 ) ; ", "targets=logistic(0,1)", "targets=logistic"]
)
def test_spellings_of_the_papers_priors(spec):
    assert str(parse(spec)) == PAPER


def test_several_specs_combine():
    assert str(parse(["theta=gamma(2,1e-1)", "targets=dirichlet(1)"])).endswith(
        "theta=gamma(2,0.1);shares=dirichlet(1);targets=dirichlet(1)"
    )


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("lambda=gamma(3,1)", "choose among lam, theta, shares, targets"),
        ("lam=normal(0,1)", r"lam takes gamma\(shape,rate\), exponential"),
        ("lam=gamma(3)", r"gamma\(shape,rate\)"),
        ("lam=gamma(3,0,5)", r"gamma\(shape,rate\)"),
        ("lam=gamma(3,-1)", "rate must be a number from"),
        ("lam=gamma(nan,1)", "shape must be a number"),
        ("lam=gamma(1e999,1)", "shape must be a number"),
        ("targets=dirichlet(1,2)", "targets takes"),
        ("lam=gamma(3,1);lam=gamma(2,1)", "given twice"),
        ("lam=gamma(3,1),theta=gamma(2,1)", "';' between parameters"),
        ("lam=__import__('os').getcwd()", "write PARAMETER=DISTRIBUTION"),
        ("", "write PARAMETER=DISTRIBUTION"),
        ("x" * 3000, "at most 2000 characters"),
        (3, "a prior is a SPEC"),
        ({"lam": "gamma(3,1)"}, "a prior is a SPEC"),
    ],
)
def test_a_bad_prior_is_refused_with_the_valid_choices(spec, message):
    with pytest.raises(InputError, match=message):
        parse(spec)


def test_a_prior_on_what_the_model_lacks_is_refused():
    with pytest.raises(InputError, match="no 'targets'; choose among lam, theta"):
        parse("targets=dirichlet(1)", targets=())


WORDS = ["lam", "theta", "shares", "targets", "gamma", "dirichlet", "logistic", "lognormal", "halfnormal"]
NUMBERS = st.one_of(st.floats().map(str), st.integers(-2, 9).map(str), st.text(max_size=3))
TERMS = st.builds(
    lambda name, kind, numbers: f"{name}={kind}({','.join(numbers)})",
    st.sampled_from(WORDS[:5]),
    st.sampled_from(WORDS[3:]),
    st.lists(NUMBERS, max_size=3),
)


@settings(max_examples=400)
@given(st.lists(st.one_of(TERMS, st.text(max_size=20)), min_size=1, max_size=2).map(";".join))
def test_any_text_gives_a_prior_that_reads_back_or_a_refusal(spec):
    try:
        priors = parse(spec)
    except InputError as error:
        assert "prior" in str(error)
    else:
        assert all(np.isfinite(part).all() for part in priors.coefficients())
        assert str(parse(str(priors))) == str(priors)
