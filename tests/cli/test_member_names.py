"""No member can pass for another."""

from pathlib import Path

import pytest
from confusable_homoglyphs.confusables import confusables_data
from owners import make_cards, ok, refusal

from sylvnet import InputError
from sylvnet.runtime.cluster_file import read_cluster
from sylvnet.schemas.look_alikes import require_unlike, require_visible

pytestmark = pytest.mark.usefixtures("quick_fingerprints")
ORDINARY = ["south", "Süd", "sud", "юг", "Νότος", "南", "南区", "남부", "جنوب", "דרום", "दक्षिण", "ใต้", "mail", "mall"]
ORDINARY += ["نیروگاه\u200cها", "ශ්\u200dරී", "葛\U000e0100城", "area 1", *(f"node-{k}" for k in range(120))]


@pytest.mark.parametrize(
    ("one", "other"),
    [
        *(("south", name) for name in ("south\u200b", "s\u043euth", "South", "so uth", "ｓｏｕｔｈ", "S0UTH", "𝐬outh")),
        ("south", "\u0405\u041eUTH"),
        ("Süd", "Su\u0308d"),
        ("north area", "north\u2009area"),
        ("Iowa", "lowa"),
        ("Iowa", "iowa"),
        ("Modern", "rnodem"),
        ("area-1", "area\u2010l"),
        ("hol", "ho\u05d5"),
        ("sco", "\u0455\u0441\u043e"),
        ("ニ", "二"),
        ("نیروگاه\u200cها", "نیروگاهها"),
        ("علی", "علي"),
    ],
    ids=ascii,
)
def test_names_that_look_alike(one, other):
    for names in ([one, other], [other, one]):
        with pytest.raises(InputError, match="look alike"):
            require_unlike(names)


def test_every_ascii_character_clashes_with_all_that_unicode_lists_for_it():
    for letter in map(chr, range(33, 127)):
        for entry in confusables_data.get(letter, ()):
            with pytest.raises(InputError, match="look alike"):
                require_unlike([letter, entry["c"]])


@pytest.mark.parametrize("mark", "\u200b\u200d\u202e\u00ad\u2060\ufeff\ufe0f\u3164\u2800\u034f\u2028", ids=ascii)
def test_invisible_characters(mark):
    with pytest.raises(InputError, match="invisible"):
        require_visible([f"sou{mark}th"], "A card")


def test_ordinary_names_are_taken_in_every_script(here):
    require_unlike(ORDINARY)
    cluster = make_cards()
    names = [name for name in ORDINARY if not name.isascii()]
    for name in names:
        ok("card", name)
    ok(*cluster, *names)
    shown = ok("join", "юг", "c.toml")
    assert all(f": {name} -" in shown for name in names)


def rename(file, old, new):
    Path(file).write_text(Path(file).read_text().replace(f'"{old}"', f'"{new}"'))


@pytest.mark.parametrize(("name", "words"), [("south\u200b", "is invisible"), ("s\u043euth", "look alike")], ids=ascii)
def test_each_command_refuses_an_impostor(here, name, words):
    cluster = make_cards()
    ok(*cluster)
    ok("join", "north", "c.toml")
    for file in ("helper/card.toml", "c.toml", "north/cluster.toml"):
        rename(file, "helper", name)
    assert words in refusal(*cluster)
    for command in (("join", "south", "c.toml"), ("node", "north")):
        assert f"'south' and {name!a} look alike" in refusal(*command)


def test_a_lone_invisible_name_is_refused_unless_the_member_has_it_already(here):
    assert "is invisible" in refusal("card", "\u202ehtuos")
    assert not list(here.iterdir())
    ok(*make_cards())
    ok("join", "north", "c.toml")
    for file in ("c.toml", "north/cluster.toml"):
        rename(file, "helper", "\u202ehtuos")
    assert "is invisible" in refusal("join", "south", "c.toml")
    assert "secret shares: \\u202ehtuos" in ok("join", "north", "c.toml")


def test_members_are_listed_by_number_and_short_key(here):
    cluster = make_cards()
    ok("card", "spare")
    shown = [ok(*cluster, "spare"), ok("join", "north", "c.toml"), ok("check", "north", "--wait", 0)]
    keys = [member.public_key[:10] for member in read_cluster(here / "c.toml").nodes]
    for text in shown:
        assert f"node 1, key {keys[1]}… is an owner who holds secret shares: south" in text
        assert f"node 3, key {keys[3]}… is a helper: spare" in text
    assert f"its key {keys[3]}…" in ok("card", "spare")
