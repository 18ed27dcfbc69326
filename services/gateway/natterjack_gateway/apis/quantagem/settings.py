from msgspec import UNSET, Struct, UnsetType

from natterjack_contracts.errors import invalid
from natterjack_gateway.apis.quantagem.stored_parts import Label, Prompt, changes_in
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.replies import timestamp
from natterjack_gateway.edge.routes import route
from natterjack_protocols.fields import convert
from natterjack_store.content import preferences
from natterjack_store.tables.chats import Preferences

# The names that QuantaGem's client starts with.
DEFAULT_VOICE = "Sulafat"
DEFAULT_SPEECH_MODEL = "gemini-2.5-flash-preview-tts"
CUSTOM_PROVIDER_FIELDS = ("customOpenaiEndpoint", "customOpenaiKey", "customAnthropicEndpoint", "customAnthropicKey")


class UserSettings(Struct):
    system_prompt: str
    tts_voice: str
    tts_model: str


class UserSettingsSaved(UserSettings):
    message: str
    updated_at: str


class UserSettingsUpdate(Struct, rename="camel"):
    system_prompt: Prompt | UnsetType | None = UNSET
    tts_voice: Label | UnsetType | None = UNSET
    tts_model: Label | UnsetType | None = UNSET


def _values(row: Preferences) -> tuple[str, str, str]:
    return row.system_prompt, row.tts_voice or DEFAULT_VOICE, row.tts_model or DEFAULT_SPEECH_MODEL


@route("GET", "/api/settings", reply=UserSettings)
async def get_settings(request: Call) -> UserSettings:
    """Show your system prompt and your voice."""
    row = await request.gateway.database.read(preferences.get_preferences, request.principal.user_id)
    return UserSettings(*_values(row))


@route("POST", "/api/settings", body=UserSettingsUpdate, reply=UserSettingsSaved)
async def update_settings(request: Call) -> UserSettingsSaved:
    """Change your settings. One that is left out stays as it is, and null resets it."""
    given = await request.read_object()
    if custom := next((name for name in CUSTOM_PROVIDER_FIELDS if str(given.get(name) or "").strip()), None):
        raise invalid(custom, "users can't add providers here, so nothing was saved. Ask the operator to add it.")
    changes = changes_in(convert(given, UserSettingsUpdate), "system_prompt")
    row = await request.gateway.database.write(preferences.update_preferences, request.principal.user_id, changes)
    return UserSettingsSaved(*_values(row), "Settings updated successfully", timestamp(row.updated_at))
