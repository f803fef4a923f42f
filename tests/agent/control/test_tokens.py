import random
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agent.control import tokens
from agent.control.tokens import Notary, Result, Token

WALL = 1_800_000_000.0
TOKEN = Token(b"ams", 12.5, WALL)
nearly_base32 = st.lists(st.sampled_from("abcxyzABC234567"), min_size=30, max_size=70).map("".join)
seeded = settings(derandomize=True, deadline=None, max_examples=100, database=None)


def notary(*keys, kind="echo"):
    return Notary(kind, keys or [b"key"], random.Random(0))


@seeded
@given(st.binary(min_size=1, max_size=tokens.SUBJECT_BYTES), st.floats(0, 2.0**90, width=32))
def test_a_token_is_one_dns_label_and_survives_any_letter_case(subject, value):
    token = Token(subject, value, WALL)
    text = notary().sign(token)
    assert re.fullmatch(r"[a-z2-7]{1,63}", text)
    rng = random.Random(text)
    assert notary().redeem("".join(rng.choice((c, c.upper())) for c in text), WALL) == token


@seeded
@given(st.binary(max_size=80).map(lambda raw: raw.decode(errors="replace")) | nearly_base32)
def test_other_text_is_forged(text):
    assert notary().redeem(text, WALL) is Result.FORGED


def test_no_change_to_one_character_and_no_cut_passes():
    text, judge = notary().sign(TOKEN), notary()
    changed = {text[:i] + c + text[i + 1 :] for i in range(len(text)) for c in "ab7z2\u212a"}
    changed |= {text[:i] for i in range(len(text))} | {text + end for end in ("a", "=", "\n")}
    assert {judge.redeem(other, WALL) for other in changed - {text}} == {Result.FORGED}


def test_a_token_counts_once_whatever_its_case_and_equal_tokens_count_apart():
    issuer, judge = notary(), notary()
    first, second = issuer.sign(TOKEN), issuer.sign(TOKEN)
    assert judge.redeem(first, WALL) == judge.redeem(second, WALL) == TOKEN
    assert judge.redeem(first.upper(), WALL + 100) is Result.REPLAYED


@pytest.mark.parametrize(
    ("age_s", "good"), [(-60, True), (60 + 30, True), (-91, False), (121, False)]
)
def test_clocks_may_be_a_minute_apart(age_s, good):
    assert notary().redeem(notary().sign(TOKEN), WALL + age_s) == (TOKEN if good else "expired")


def test_a_ticket_is_no_echo():
    assert notary().redeem(notary(kind="ticket").sign(TOKEN), WALL) is Result.FORGED


def test_keys_rotate_with_no_gap_and_no_second_use():
    old, judge = notary(b"old"), notary(b"old")
    spent = old.sign(TOKEN)
    judge.redeem(spent, WALL)
    judge.rekey([b"new", b"old"])
    assert judge.redeem(spent, WALL) is Result.REPLAYED
    assert judge.redeem(old.sign(TOKEN), WALL) == TOKEN
    assert notary(b"old", b"new").redeem(judge.sign(TOKEN), WALL) == TOKEN
    judge.rekey([b"new"])
    assert judge.redeem(old.sign(TOKEN), WALL) is Result.FORGED


def test_a_full_memory_expires_the_oldest_tokens_and_still_takes_new_ones(monkeypatch):
    monkeypatch.setattr(tokens, "REMEMBERED", 50)
    issuer, judge = notary(), notary()
    texts = [issuer.sign(Token(b"a", 1, WALL + n / 10)) for n in range(200)]
    assert all(isinstance(judge.redeem(text, WALL), Token) for text in texts)
    again = [judge.redeem(text, WALL) for text in texts]
    assert again == [Result.EXPIRED] * 150 + [Result.REPLAYED] * 50


@seeded
@given(st.integers(0, 2**22 - 1), st.floats(1e-6, 1e9))
def test_a_note_travels_and_hardly_changes_the_value(note, value):
    notary = Notary("echo", [b"k"], random.Random(1))
    labels = [notary.sign(Token(b"ams", value, 1_800_000_000.0, note)) for _ in range(40)]
    tokens = [notary.redeem(label, 1_800_000_000.0) for label in labels]
    assert {token.note for token in tokens} == {note}
    assert tokens[-1].value == pytest.approx(value, rel=0.001)
