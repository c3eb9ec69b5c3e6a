/** A failure that the operator can mend. It is shown as its message alone, with no stack. */
export class UserError extends Error {}
