import os

from langchain.agents import create_agent


def count(pond: str) -> str:
    """Count the toads in a pond."""
    return f"Seven toads in the {pond} pond"


agent = create_agent(f"openai:{os.environ['MODEL']}", tools=[count])
messages = []
for question in ("How many toads?", "And newts?"):
    messages = agent.invoke({"messages": [*messages, ("user", question)]})["messages"]
    print(messages[-1].text)
