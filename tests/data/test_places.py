import pytest

from fertjax.data.places import country_names, population_names


@pytest.mark.parametrize(
    ("codes", "files", "names"),
    [
        (
            ["CO", "US", "DEU", "XA", "Kenya", None],
            [],
            {"CO": "Colombia", "US": "United States", "DEU": "Germany"},
        ),
        (["NI"], [], {}),
        (["NI"], ["dhs/NIIR61DT.ZIP"], {"NI": "Niger"}),
        (["NI", "IA"], [], {"NI": "Niger", "IA": "India"}),
        (["NI", "FR"], [], {"FR": "France"}),
        (["AW"], [], {"AW": "Aruba"}),
        (["AW"], ["AWIR70.csv.gz"], {}),
    ],
)
def test_a_code_is_named_only_where_it_leaves_no_doubt(codes, files, names):
    assert country_names(codes, files) == names


def test_a_population_is_named_by_its_country_unless_two_would_share_the_name():
    populations = [("KE urban", "KE"), ("CA", None), ("PE", "PE"), ("Peru", "Peru")]
    assert population_names(populations) == {"KE urban": "Kenya, urban"}
