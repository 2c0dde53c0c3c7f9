"""Speed machinery: traces the equations and compiles them into loops. It holds no model."""
