"""OpenADR 2.0b, with openleadr's messages, schema and signatures."""
