"""Vector stores, and searching one."""

from litestar.params import FromPath
from sqlmodel import Session, col, select

from natterjack_contracts.errors import invalid
from natterjack_contracts.retrieval import SPLIT
from natterjack_gateway.apis.openai import vector_store_shapes as shapes
from natterjack_gateway.apis.openai.lists import Deleted, Listing, ListQuery, listing
from natterjack_gateway.apis.openai.vector_store_shapes import StoreObject
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.routes import route
from natterjack_gateway.pipeline.retrieval.embedding import store_model
from natterjack_gateway.pipeline.retrieval.indexer import run_indexer, wake_indexer
from natterjack_gateway.pipeline.retrieval.search import search_store
from natterjack_gateway.state import Gateway
from natterjack_store.content.sharing import visible_to
from natterjack_store.tables.vector_stores import VectorStore
from natterjack_store.vector_stores import entries, stores

STORE = "/v1/vector_stores/{store_id:str}"


@route("POST", "/v1/vector_stores", body=shapes.StoreCreate, reply=StoreObject)
async def create_store(request: Call) -> StoreObject:
    """Make a vector store, and start indexing its files."""
    body, caller = await request.read_json(shapes.StoreCreate), request.principal.caller
    additions = shapes.BatchCreate(body.file_ids or [], chunking_strategy=body.chunking_strategy).additions()
    request.gateway.jobs.require_worker(SPLIT.worker)
    if (model := store_model(request.pipeline, body.embedding_model)) is None:
        request.add_headers({"X-Natterjack-Warning": "No embedding model is available, so only keywords are searched."})

    def create(session: Session) -> StoreObject:
        store = stores.new_store(
            caller.user_id,
            name=body.name or "",
            description=body.description,
            labels=body.metadata or {},
            idle_days=body.expires_after and body.expires_after.days,
            model=model,
            team_id=body.team_id,
        )
        entries.attach(session, stores.add_store(session, store), additions, caller.key_id)
        return _shown(session, store)

    created = await request.gateway.database.write(create)
    wake_indexer()
    return created


@route("GET", "/v1/vector_stores", query=ListQuery, reply=Listing[StoreObject])
async def list_stores(request: Call) -> Listing[StoreObject]:
    """List the vector stores."""
    asked, user_id = request.read_query(ListQuery), request.principal.user_id
    query = select(VectorStore).where(visible_to(VectorStore, user_id), col(VectorStore.project_id).is_(None))

    def read(session: Session) -> Listing[StoreObject]:
        rows, more = asked.page(session, query, VectorStore.id, lambda one: stores.get_store(session, user_id, one).id)
        return listing([_shown(session, store) for store in rows], more)

    return await request.gateway.database.read(read)


@route("GET", STORE, reply=StoreObject)
async def retrieve_store(request: Call, store_id: FromPath[str]) -> StoreObject:
    """Describe a vector store, with how far its indexing has got."""
    user_id = request.principal.user_id
    return await request.gateway.database.read(lambda s: _shown(s, stores.get_store(s, user_id, store_id)))


@route("POST", STORE, body=shapes.StoreUpdate, reply=StoreObject)
async def update_store(request: Call, store_id: FromPath[str]) -> StoreObject:
    """Change a vector store, or rebuild it with another embedding model while it goes on answering."""
    body, caller = await request.read_json(shapes.StoreUpdate), request.principal.caller
    model = body.embedding_model and store_model(request.pipeline, body.embedding_model)

    def update(session: Session) -> StoreObject:
        store = stores.update_store(session, caller.user_id, store_id, body.changes())
        if model:
            stores.start_rebuild(session, store, model, caller.key_id)
        return _shown(session, store)

    updated = await request.gateway.database.write(update)
    wake_indexer()
    return updated


@route("DELETE", STORE, reply=Deleted)
async def delete_store(request: Call, store_id: FromPath[str]) -> Deleted:
    """Delete a vector store. Its files stay."""
    while not await request.gateway.database.write(stores.delete_some_of_store, request.principal.user_id, store_id):
        pass
    return Deleted(store_id, "vector_store.deleted")


@route("POST", f"{STORE}/search", body=shapes.StoreSearch, reply=shapes.SearchResults)
async def search_vector_store(request: Call, store_id: FromPath[str]) -> shapes.SearchResults:
    """Find the chunks that best answer a query, by its words and by its meaning."""
    body = await request.read_json(shapes.StoreSearch)
    body.check()
    queries = [body.query] if isinstance(body.query, str) else body.query
    if not (text := "\n".join(queries).strip()):
        raise invalid("query", "it is empty.")
    if body.rewrite_query:
        request.add_headers({"X-Natterjack-Warning": "'rewrite_query' has no effect: the query was used as it is."})
    store = await request.gateway.database.read(stores.get_store, request.principal.user_id, store_id)
    with request.while_connected():
        hits = await search_store(request.pipeline, store, text, body)
    results = [
        shapes.SearchResult(
            hit.file_id, hit.filename, hit.score, hit.attributes, [shapes.ChunkText(hit.text, hit.page)]
        )
        for hit in hits
    ]
    return shapes.SearchResults(queries, results)


async def background(gateway: Gateway) -> None:
    await run_indexer(gateway)


def _shown(session: Session, store: VectorStore) -> StoreObject:
    return StoreObject.of(store, stores.tally(session, store))
