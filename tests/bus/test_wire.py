import msgspec
from hypothesis import given
from hypothesis import strategies as st

from natterjack_bus import wire
from natterjack_bus.sequencer import Sequencer, Verdict
from natterjack_bus.wire import Frame

SIZES = st.lists(
    st.sampled_from([0, 1, wire.FRAGMENT_BYTES, wire.FRAGMENT_BYTES + 1, 3 * wire.FRAGMENT_BYTES]), max_size=5
)


@given(SIZES, st.randoms(use_true_random=False))
def test_whatever_the_order_and_the_noise_each_event_comes_once_and_whole(sizes, chance):
    events = [bytes([index]) * size for index, size in enumerate(sizes)]
    pieces = [(wire.START, b""), *(piece for event in events for piece in wire.fragments(wire.EVENT, event))]
    frames = [("a", Frame("job", 2, seq, kind, data)) for seq, (kind, data) in enumerate(pieces)]
    old = [("a", Frame("job", 1, seq, wire.EVENT, b"old")) for seq in range(len(pieces))]
    rival = [("b", Frame("job", 2, seq, wire.EVENT, b"rival")) for seq in range(len(pieces))]
    noise = frames + frames + old + rival
    chance.shuffle(noise)
    order, received = Sequencer(attempt=2), []
    for sender, frame in [frames[0], *noise, *frames]:
        if order.judge(sender, frame) is Verdict.NEXT and (data := order.take(sender, frame)) is not None:
            received.append(data)
    assert received == [b"", *events]


@given(st.lists(st.integers(0, wire.FRAGMENT_BYTES), max_size=40))
def test_batches_keep_the_frames_and_fit_a_nats_message(sizes):
    frames = [Frame("j" * 32, 1, seq, wire.EVENT, bytes(size)) for seq, size in enumerate(sizes)]
    messages = list(wire.batches("worker", frames))
    assert all(len(message) < 1_000_000 for message in messages)
    assert [frame for message in messages for frame in wire.decode_batch(message).frames] == frames


def test_a_newer_replicas_fields_are_ignored():
    newer = msgspec.msgpack.encode([2, "worker", [["job", 1, 0, wire.START, b"", "new"]], "new"])
    assert wire.decode_batch(newer).frames == [Frame("job", 1, 0, wire.START)]
    assert wire.decode_beat(msgspec.msgpack.encode({"version": 2, "node": "n", "new": 1})).node == "n"
