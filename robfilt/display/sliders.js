// Shows the frame that the range inputs select. The last slider varies fastest.
((root) => {
  const { words, frames } = JSON.parse(root.querySelector("[type='application/json']").textContent);
  const inputs = [...root.querySelectorAll("input")];
  const update = () => {
    let position = 0;
    inputs.forEach((input, k) => {
      const word = words[k][input.value];
      input.nextElementSibling.textContent = word;
      input.setAttribute("aria-valuetext", word);
      position = position * words[k].length + Number(input.value);
    });
    [root.querySelector("img").src, root.querySelector("p").textContent] = frames[position];
  };
  root.addEventListener("input", update);
  // Or the arrow keys would also turn the page.
  root.addEventListener("keydown", (event) => event.stopPropagation());
  update();
})(document.currentScript.parentElement);
