// What was typed and not sent yet. It stays in this browser until it is sent, or until the user signs out.

import { rememberedTable } from "../core/memory.js";
import { draftsName } from "../core/session.js";

export const drafts = rememberedTable(draftsName, 100);

/** The name of the composer's draft. A new chat has one for each project. */
export const draftName = (chat, projectId) => (chat.id ? `chat ${chat.id}` : `new ${projectId ?? ""}`);
