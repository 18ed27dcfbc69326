from tests.documents.samples import pdf


def test_a_search_result_names_its_page(stack):
    sdk = stack.openai()
    store = sdk.vector_stores.create().id
    file = ("ponds.pdf", pdf("Reeds grow along the bank.", "The spawn lies in the north pond."))
    assert sdk.vector_stores.files.upload_and_poll(vector_store_id=store, file=file).status == "completed"
    (passage,) = sdk.vector_stores.search(store, query="Where is the spawn?").data[0].content
    assert (passage.page, "north pond" in passage.text) == (2, True)
