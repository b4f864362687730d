"""The cheaper check of event pages accepts and refuses the same documents."""

from event_model import DocumentNames, schema_validators

from ebitscan.app.cli.page_schema import cheap_page_checks

PAGE = {
    "descriptor": "d",
    "uid": ["u"],
    "time": [1.0],
    "seq_num": [1],
    "data": {"n": [3]},
    "timestamps": {"n": [1.0]},
    "filled": {"n": [True]},
}
ATOMS = [None, True, 1, 1.5, "s", {}, []]
VALUES = [*ATOMS, *([atom] for atom in ATOMS), [1, True], [1, 2.0], [1, 1.5], ["s", 1]]
VALUES += [{key: value} for key in ("n", "a.b", "items") for value in VALUES]


def test_every_variation_of_a_page_gets_the_same_verdict(stock_page_checks):
    with cheap_page_checks():
        cheap = schema_validators[DocumentNames.event_page]
    stock = schema_validators[DocumentNames.event_page]
    assert cheap is not stock
    pages = [PAGE | {key: value} for key in [*PAGE, "extra"] for value in VALUES]
    pages += [{k: v for k, v in PAGE.items() if k != missing} for missing in PAGE]
    verdicts = [stock.is_valid(page) for page in pages]
    assert [cheap.is_valid(page) for page in pages] == verdicts
    assert 20 < sum(verdicts) < len(pages) - 20
