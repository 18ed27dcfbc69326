import { openai } from "@ai-sdk/openai";
import { generateText, stepCountIs, streamText, tool } from "ai";
import { z } from "zod";

const count = tool({
  description: "Count the toads in a pond.",
  inputSchema: z.object({ pond: z.string() }),
  execute: async ({ pond }) => `Seven toads in the ${pond} pond`,
});
const options = { model: openai(process.env.MODEL), tools: { count }, stopWhen: stepCountIs(5) };

const messages = [{ role: "user", content: "How many toads?" }];
const first = await generateText({ ...options, messages });
console.log(first.text);
messages.push(...first.steps.flatMap((step) => step.response.messages), { role: "user", content: "And newts?" });
console.log(await streamText({ ...options, messages }).text);
