"""Reading and writing users' files, whatever they hold: text, tables and safe replacement."""
