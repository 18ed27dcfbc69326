from typing import Literal

from litestar.params import FromPath
from msgspec import Struct

from natterjack_gateway.apis.elara.envelope import (
    ACCOUNT,
    CONVERSATION,
    PageNumber,
    PageSize,
    Success,
    paging,
    row_id,
    success,
)
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.replies import timestamp
from natterjack_gateway.edge.routes import route
from natterjack_store.content.messages import text_of
from natterjack_store.spending import accounts
from natterjack_store.tables.chats import Chat, ChatMessage

CONVERSATIONS = "/v1/accounts/{account_id:str}/conversations"


class ConversationPage(Struct):
    page: PageNumber = 1
    limit: PageSize = 30


class ListedConversation(Struct):
    id: str
    title: str
    created_at: str
    updated_at: str
    message_count: int


class Conversations(Struct):
    conversations: list[ListedConversation]
    account: dict[str, str]


class ConversationMessage(Struct):
    id: str
    role: str
    content: str
    created_at: str


class Conversation(Struct):
    id: str
    title: str
    messages: list[ConversationMessage]


class OpenedConversation(Struct):
    conversation: Conversation
    # Where the Elara app looks for the same.
    conversation_id: str
    conversation_title: str
    messages: list[ConversationMessage]


def role_of(message: ChatMessage) -> Literal["user", "assistant"]:
    return "user" if message.role == "user" else "assistant"


@route("GET", CONVERSATIONS, query=ConversationPage, reply=Success[Conversations])
async def list_conversations(request: Call, account_id: FromPath[str]) -> Success[Conversations]:
    """List an account's conversations, newest first."""
    wanted = request.read_query(ConversationPage)
    account, page, total = await request.gateway.database.read(
        accounts.list_conversations,
        request.principal.user_id,
        row_id(ACCOUNT, account_id),
        skip=(wanted.page - 1) * wanted.limit,
        most=wanted.limit,
    )
    holder = {"id": f"{ACCOUNT}{account.id}", "email": account.email, "provider_id": account.provider}
    found = Conversations([_summarize(chat, length) for chat, length in page], holder)
    return success("Conversations retrieved successfully", found, **paging(wanted.page, wanted.limit, total))


@route("GET", f"{CONVERSATIONS}/{{conversation_id:str}}", reply=Success[OpenedConversation])
async def get_conversation(
    request: Call, account_id: FromPath[str], conversation_id: FromPath[str]
) -> Success[OpenedConversation]:
    """Open a conversation."""
    ids = row_id(ACCOUNT, account_id), row_id(CONVERSATION, conversation_id)
    chat, rows = await request.gateway.database.read(accounts.open_conversation, request.principal.user_id, *ids)
    messages = [
        ConversationMessage(f"msg_{row.id}", role_of(row), text_of(row.parts), timestamp(row.created_at))
        for row in rows
    ]
    conversation = Conversation(f"{CONVERSATION}{chat.id}", chat.title, messages)
    opened = OpenedConversation(conversation, conversation.id, chat.title, messages)
    return success("Conversation details retrieved successfully", opened)


def _summarize(chat: Chat, length: int) -> ListedConversation:
    times = timestamp(chat.created_at), timestamp(chat.updated_at)
    return ListedConversation(f"{CONVERSATION}{chat.id}", chat.title, *times, length)
