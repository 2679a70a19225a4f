"""The port, with real sockets, and a receiver that only says what it got."""

import itertools
import socket
import threading

import pytest
from hypothesis import given, strategies

from orthanc_conformance.health.failures import LoggableError
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.hl7.mllp import MllpFrame, MllpFrameReader
from orthanc_conformance.hl7.server import MllpServer
from orthanc_conformance.hl7.settings import Hl7Settings
from tests.support.hl7 import MllpClient, frame, send
from tests.support.orthanc import free_port, wait_until


def echo(received, _):
    return [b"too large" if received.cut_short else received.content]


@pytest.fixture
def serve():
    servers = []

    def start(answer=echo, **settings):
        settings = Hl7Settings(**{"port": free_port(), **settings})
        servers.append(MllpServer(settings, answer, Metrics()))
        servers[-1].start()
        return settings.port

    start.stop = lambda: [server.stop() for server in servers]
    yield start
    start.stop()


def assert_closed(client):
    with pytest.raises(ConnectionError):
        client.receive()


@given(strategies.lists(strategies.integers(0, 60), max_size=8))
def test_frames_are_found_however_the_stream_is_cut(cuts):
    stream = b"\xef\xbb\xbf\x0bone\x1c\r\n\x0bgiven up\x0btwo\x1c\x0b0123456789ab\x1c\r\0\x0b3\x1c"
    bounds = [0, *sorted(cuts), len(stream)]
    reader = MllpFrameReader(10)
    packets = (stream[start:end] for start, end in itertools.pairwise(bounds))
    assert [each for packet in packets for each in reader.feed(packet)] == [
        *(
            MllpFrame(b"one"),
            MllpFrame(b"two"),
            MllpFrame(b"0123456789", cut_short=True),
            MllpFrame(b"3"),
        )
    ]


def test_two_messages_in_one_packet_are_answered_in_order(serve):
    with MllpClient(serve()) as client:
        client.socket.sendall(frame("one") + frame("two"))
        client.socket.shutdown(socket.SHUT_WR)
        assert [client.receive().text, client.receive().text] == ["one", "two"]


def test_an_oversized_message_is_refused_before_it_ends(serve):
    with MllpClient(serve(max_message_bytes=1024)) as client:
        client.socket.sendall(b"\x0b" + b"x" * 2000)
        assert client.receive().text == "too large"
        client.socket.sendall(b"x" * 1_000_000 + b"\x1c\r")
        assert client.send("next").text == "next"


def test_a_sender_without_framing_is_told_so(serve):
    with MllpClient(serve()) as client:
        client.socket.sendall(b"MSH|^~\\&|RIS\r" + frame("unread"))
        ack = client.receive()
        assert (ack.code, "0x0B" in ack.problem) == ("AR", True)
        assert_closed(client)


def test_a_host_that_is_not_allowed_is_not_heard_and_is_logged_once(serve, caplog):
    port = serve(allowed_hosts=("127.0.0.2",))
    for _ in range(3):
        with pytest.raises(ConnectionError):
            send(port, "hello")
    assert caplog.text.count("127.0.0.1: it is not in Hl7.AllowedHosts") == 1


def test_networks_and_mapped_addresses_are_allowed():
    settings = Hl7Settings(allowed_hosts=("192.0.2.0/24",))
    hosts = ("192.0.2.7", "::ffff:192.0.2.7", "198.51.100.7", "127.0.0.1")
    assert [settings.allows(host) for host in hosts] == [True, True, False, False]


def test_an_idle_connection_is_closed(serve):
    with MllpClient(serve(idle_seconds=0.2)) as client:
        assert_closed(client)


def test_a_message_that_trickles_in_is_cut_off(serve):
    def is_cut_off():
        try:
            client.socket.sendall(b"x")
        except ConnectionError:
            return True

    with MllpClient(serve(message_seconds=0.3)) as client:
        client.socket.sendall(b"\x0b")
        assert wait_until(is_cut_off)


def test_a_client_that_never_reads_is_cut_off(serve):
    port = serve(lambda *_: bytes(50_000_000), message_seconds=0.2)
    with MllpClient(port) as client:
        client.socket.sendall(frame("one"))
        client.socket.recv(1)
        assert wait_until(lambda: not connection_threads())


def test_stalled_clients_cannot_lock_the_ris_out(serve):
    port = serve(max_connections=2)
    with MllpClient(port) as oldest, MllpClient(port) as newer:
        oldest.socket.sendall(b"\x0bMSH|")
        assert newer.send("one").text == "one"
        assert send(port, "order").text == "order"
        assert_closed(oldest)
        assert newer.send("two").text == "two"


def test_a_busy_connection_is_not_dropped_for_a_new_one(serve):
    busy, done = threading.Event(), threading.Event()

    def slowly(*_):
        busy.set()
        done.wait(60)
        return [b"stored"]

    port = serve(slowly, max_connections=1)
    with MllpClient(port) as client:
        client.socket.sendall(frame("order"))
        busy.wait(60)
        with MllpClient(port) as extra:
            assert_closed(extra)
        done.set()
        assert client.receive().text == "stored"


def test_half_a_message_is_dropped_and_logged(serve, caplog):
    heard = []
    with MllpClient(serve(lambda *each: heard.append(each))) as client:
        client.socket.sendall(b"\x0bMSH|half")
    wait_until(lambda: "in the middle of a message" in caplog.text)
    assert heard == []


def test_a_port_in_use_is_named(serve):
    port = serve()
    with pytest.raises(LoggableError, match=f"port {port}: it is already in use.*Hl7.Port"):
        serve(port=port)


def test_stopping_leaves_no_thread_or_port(serve):
    before = set(threading.enumerate())
    port = serve()
    with MllpClient(port) as idle, MllpClient(port) as stalled:
        assert [each.send("one").text for each in (idle, stalled)] == ["one", "one"]
        stalled.socket.sendall(b"\x0bMSH|")
        serve.stop()
        assert set(threading.enumerate()) <= before
        assert_closed(idle)
    assert send(serve(port=port), "again").text == "again"


def connection_threads():
    return [each for each in threading.enumerate() if "process_request" in each.name]
