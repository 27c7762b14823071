from hypothesis import given
from hypothesis import strategies as st

from edge_agent.text import from_topic_level, printable, to_topic_level


@given(st.text(alphabet=st.one_of(st.sampled_from("%2F/+#$a"), st.characters(codec="utf-8"))))
def test_any_name_makes_one_topic_level_and_comes_back(name):
    level = to_topic_level(name)
    assert not set(level) & set("/+#\0")
    assert from_topic_level(level) == name


@given(st.lists(st.sampled_from(["%", "25", "2F", "2f", "20", "C2", "%85", "%B0", "EF%BF%B", "E", "$", "a"])))
def test_any_level_comes_back_as_it_was_sent(parts):
    level = "".join(parts)
    assert to_topic_level(from_topic_level(level)) == level


def test_ordinary_names_are_left_alone():
    for name in ("Volume Flow RateRMS", "load %", "température"):
        assert to_topic_level(name) == printable(name) == name


def test_control_characters_are_shown_and_not_obeyed():
    assert printable("a\nb\x1b[2J\u202e") == r"a\nb\x1b[2J\u202e"
