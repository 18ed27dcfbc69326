import os

from agents import Agent, Runner, function_tool


@function_tool
def count(pond: str) -> str:
    """Count the toads in a pond."""
    return f"Seven toads in the {pond} pond"


agent = Agent(name="Counter", model=f"openai/{os.environ['MODEL']}", tools=[count])
first = Runner.run_sync(agent, "How many toads?")
print(first.final_output)
print(Runner.run_sync(agent, [*first.to_input_list(), {"role": "user", "content": "And newts?"}]).final_output)
