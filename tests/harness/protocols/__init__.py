"""One scripted answer in each provider's own protocol. Each refuses the requests that its provider would."""

import asyncio

from aiohttp import web

from tests.harness.protocols import anthropic, gemini, ollama, openai, responses
from tests.harness.protocols.turn import Call, Refused, Turn

PROTOCOLS = {"openai": openai, "anthropic": anthropic, "gemini": gemini, "ollama": ollama, "responses": responses}

__all__ = ["PROTOCOLS", "Call", "Turn", "play", "refuse"]


def protocol_of(exchange):
    return next(protocol for protocol in PROTOCOLS.values() if protocol.serves(exchange.request.path))


def play(turn, gate=None, gate_after=b""):
    """A script for a ScriptedServer. With `gate`, a stream waits for it after the piece that holds `gate_after`."""

    async def script(exchange):
        protocol = protocol_of(exchange)
        try:
            protocol.check(exchange)
        except Refused as refused:
            return web.json_response(protocol.error(400, str(refused)), status=400)
        if not protocol.is_streamed(exchange):
            return web.json_response(protocol.whole(turn))
        response = await exchange.begin(protocol.STREAM_TYPE)
        for piece in protocol.stream(turn):
            await response.write(piece)
            while gate and not gate.is_set() and gate_after in piece:
                await asyncio.sleep(0.02)
        return response

    return script


def refuse(status, message):
    async def script(exchange):
        return web.json_response(protocol_of(exchange).error(status, message), status=status)

    return script
