import { requestsPart } from "../admin/requests.js";
import { page } from "../ui/page.js";

export default function ownRequestsView({ query }) {
  const { tools, content } = requestsPart("/console", query);
  return page("My requests", tools, content);
}
