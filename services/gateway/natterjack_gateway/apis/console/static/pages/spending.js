import { usagePage } from "../admin/usage.js";

export default () => usagePage("My spending", "/console");
