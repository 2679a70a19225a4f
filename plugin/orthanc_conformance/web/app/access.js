// This module knows the roles of the signed-in user. The server enforces the roles. The page uses
// them only to hide actions that the server would refuse.

import { plugin } from "./api.js";

// If this request fails, the requests of the views fail too, and the views show the error.
const { User = "", Roles } = await plugin.get("user").catch(() => ({}));

export const user = User;

export function may(role) {
  return Roles?.includes(role) ?? true;
}
