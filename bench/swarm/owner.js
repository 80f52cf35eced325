/** Runs `work` with a function that takes things to close, and closes them in reverse however the work ends. */
export async function owning(work) {
  const parts = [];
  try {
    return await work((part) => {
      parts.unshift(part);
      return part;
    });
  } finally {
    for (const part of parts) await part.close();
  }
}
