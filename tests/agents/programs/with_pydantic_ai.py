import os

from pydantic_ai import Agent

agent = Agent(f"openai:{os.environ['MODEL']}")


@agent.tool_plain
def count(pond: str) -> str:
    """Count the toads in a pond."""
    return f"Seven toads in the {pond} pond"


first = agent.run_sync("How many toads?")
print(first.output)
print(agent.run_stream_sync("And newts?", message_history=first.all_messages()).get_output())
