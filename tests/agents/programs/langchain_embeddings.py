from langchain_openai import OpenAIEmbeddings

print(OpenAIEmbeddings().embed_documents(["Toads run.", "Kröten laufen. 🐸"]))
