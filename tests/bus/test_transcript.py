from hypothesis import given
from hypothesis import strategies as st

from natterjack_bus import wire
from natterjack_bus.resumable.transcript import Transcript
from natterjack_bus.wire import Frame, JobMessage, Opening
from natterjack_contracts.usage import Caller

OPENING = Opening(JobMessage(1, "job", 1, "test.count", "gateway", Caller(1), "", 0, 1, b"x"), b"note")


@st.composite
def journals(draw):
    """Rival and replaced workers write in order and with repeats, among readers' markers."""
    chance, journal, written, attempt = draw(st.randoms(use_true_random=False)), [], {}, 1
    for _ in range(draw(st.integers(0, 60))):
        if chance.random() < 0.1:
            attempt += chance.random() < 0.6
            journal.append(("gateway", Frame("", attempt, 0, wire.RETRY, b"mark")))
        elif chance.random() < 0.03:
            journal.append(("gateway", Frame("", attempt, 0, chance.choice([wire.ABORT, wire.LOST]))))
        else:
            writer = (chance.choice("ab"), chance.randint(1, attempt))
            first = max(written.get(writer, 0) - chance.randint(0, 2), 0)
            written[writer] = written.get(writer, 0) + chance.choice([1, 2, 70])
            for seq in range(first, written[writer]):
                journal.append((writer[0], Frame("", writer[1], seq, wire.EVENT, f"{writer}{seq}".encode())))
    return journal


def copy_of(frames, **options):
    transcript = Transcript(OPENING, **options)
    for sender, frame in frames:
        transcript.add(sender, frame)
    return [
        (batch.sender, frame) for batch in map(wire.decode_batch, transcript.entries("w")) for frame in batch.frames
    ]


@given(journals(), st.data())
def test_copies_and_what_has_not_expired_read_as_the_whole_journal_did(journal, data):
    older, newer = sorted(data.draw(st.integers(0, len(journal))) for _ in range(2))
    expired = data.draw(st.integers(0, newer))
    copies = data.draw(st.permutations([copy_of(journal[:older]), copy_of(journal[:newer])]))
    assert copy_of([*copies[0], *copies[1], *journal[expired:]]) == copy_of(journal)


def test_a_copy_has_the_opening_and_only_the_frames_that_count():
    counted = [
        ("a", Frame("", 1, 0, wire.START)),
        ("gateway", Frame("", 2, 0, wire.RETRY, b"mark")),
        ("b", Frame("", 2, 0, wire.END, b"end")),
    ]
    rival, late = ("b", Frame("", 1, 1, wire.EVENT)), ("a", Frame("", 1, 1, wire.EVENT))
    (_, opening), *rest = copy_of([counted[0], rival, counted[1], late, counted[2], ("c", Frame("", 0, 0, wire.ABORT))])
    assert (wire.decode_opening(opening.data), rest) == (OPENING, counted)
    assert copy_of(counted, most_bytes=6) == []
